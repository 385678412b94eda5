"""How a central entity leases its microgrid's limits to its homes."""
