"""What a real home tells its owner."""
