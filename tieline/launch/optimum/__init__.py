"""The yardstick for bills: the best that one planner with all data and a known future can do."""
