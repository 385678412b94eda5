"""Builds and runs one node of each role from its bundle."""
