"""How a step runs fast: compilation, random draws and the kernel. The author of a model need not read this."""
