"""What reads and commands a home's real devices."""
