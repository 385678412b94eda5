"""Prices and charging sessions as people download them, read by the meter files' own parts."""
