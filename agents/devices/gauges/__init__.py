"""Follows the readings that a hub hears."""
