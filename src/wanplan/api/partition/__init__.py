"""`wanplan partition`."""
