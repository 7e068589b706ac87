"""The analyses of a model on a sheet, built from the general algorithms."""
