"""Equations on a geometry, as PETSc sees them."""
