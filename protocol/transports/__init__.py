"""The ways in which frames travel: over ZeroMQ, or by function calls within one process."""
