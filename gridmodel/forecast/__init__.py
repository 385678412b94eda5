"""Forecasts and estimates that are learned from past readings."""
