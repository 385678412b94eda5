"""A real home's devices: their file, the hubs that reach them, their gauges and their drivers."""
