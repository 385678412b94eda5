"""The things in a home whose power can be controlled, and their physics."""
