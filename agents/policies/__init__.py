"""The ways in which a home plans its assets against a price."""
