"""The algorithms, their settings, and training."""
