"""What the operator learns from its journal: the coming demand, and the errors to allow for."""
