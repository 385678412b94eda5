"""Checks what users write, from names and tables to classes, and says what is wrong with it."""
