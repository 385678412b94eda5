"""Experiments that each take one command, and write a CSV and a page."""
