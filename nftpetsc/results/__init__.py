"""Reports and recordings: how they are written, read back and named."""
