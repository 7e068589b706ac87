"""The public functions. They pick the family that serves a model."""
