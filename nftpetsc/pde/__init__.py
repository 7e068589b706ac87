"""A compiled model on a sheet, as a system that the algorithms can work on."""
