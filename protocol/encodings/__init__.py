"""Other forms for the vectors on the wire: smaller ones, and those of a user."""
