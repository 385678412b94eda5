"""The grid's side where homes minimise their bills: prices for later, and bands for now."""
