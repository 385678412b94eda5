"""The ways of coordinating a microgrid's households."""
