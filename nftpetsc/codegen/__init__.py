"""One route from equations to machine code, and one cache: trace, write for LLVM, load."""
