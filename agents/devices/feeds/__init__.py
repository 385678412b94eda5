"""Prices and forecasts of the sun, as they come in."""
