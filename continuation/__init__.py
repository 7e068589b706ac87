"""Dynamical-systems algorithms on PETSc objects. Internal: the public API is `nftpetsc`."""
