"""Dividing work into parts, and running them here or on a cluster."""
