"""A home that holds a lease, and speaks only when it wants another."""
