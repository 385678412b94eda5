"""Counts the messages and bytes of a link, and emulates the time that they take."""
