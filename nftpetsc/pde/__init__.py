"""The family of `Model`s: their values, and how their jobs are set up."""
