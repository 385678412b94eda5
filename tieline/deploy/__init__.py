"""Puts a grid on several machines or into containers."""
