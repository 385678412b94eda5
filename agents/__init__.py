"""A household: it plans its own battery and answers its central entity."""
