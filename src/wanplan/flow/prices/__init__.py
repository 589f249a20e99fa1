"""The price solver."""
