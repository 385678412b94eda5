"""Stand-ins for ADMM: they guess a fleet's answer without asking its households."""
