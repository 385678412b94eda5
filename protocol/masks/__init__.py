"""Masks that hide each home's numbers, and cancel in the sum of its group."""
