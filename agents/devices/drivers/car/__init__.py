"""Steers a home's chargers, and learns the habits of the cars on them."""
