"""Steers a home battery, and learns what it can do."""
