"""The benchmark: modes and methods on a suite of scenarios, over many seeds."""
