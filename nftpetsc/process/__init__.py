"""This process: its launcher, its libraries and its standard output."""
