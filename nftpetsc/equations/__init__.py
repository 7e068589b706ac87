"""The common form of equations, and the `Model` that states them in SymPy."""
