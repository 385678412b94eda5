"""The upper level: which shares of its power each microgrid hands to its neighbours."""
