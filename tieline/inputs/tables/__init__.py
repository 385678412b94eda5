"""Reads a table of times and numbers as people have it, for meters, prices and cars alike."""
