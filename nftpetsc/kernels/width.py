"""How many nodes the kernels take at a time. It stands alone, so as to be quick to import."""

WIDTH = 8
