"""A driver for each kind of asset, which reads and commands its device."""
