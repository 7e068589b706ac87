"""Steady states of integral fields, and their stability with the delays."""
