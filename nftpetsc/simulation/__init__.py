"""Simulation in time, and its recording."""
