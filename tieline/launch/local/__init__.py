"""Runs a whole grid on this machine: as processes, or in one event loop."""
