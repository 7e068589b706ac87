"""Machine code straight from LLVM, for runs that are over before Numba would have started."""
