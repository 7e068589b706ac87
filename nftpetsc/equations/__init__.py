"""Equations as SymPy states them, and what follows from them by algebra."""
