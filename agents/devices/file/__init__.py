"""The device file, in which an owner says how each device is reached."""
