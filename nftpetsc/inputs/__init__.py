"""Reads and checks what users supply."""
