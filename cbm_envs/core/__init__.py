"""What a model is: its base class, checks of input, parameters, files, and the environment base classes."""
