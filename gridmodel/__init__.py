"""The physical model and its inputs: batteries, lines, costs, scenarios and meter data."""
