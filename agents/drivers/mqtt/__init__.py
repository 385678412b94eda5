"""Drives a battery through an MQTT broker."""
