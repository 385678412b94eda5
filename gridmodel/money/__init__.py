"""A home's tariff and its account, whether it is replayed or real."""
