"""Devices behind Home Assistant, by its WebSocket API."""
