"""Convolutions with delays, step by step in time, for the steppers of fields and of `Model`s."""
