"""What the operator writes: its journal, and the result tables that are made from it."""
