"""Splits a scenario into bundles, each with all that one node needs."""
