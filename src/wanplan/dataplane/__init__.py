"""What touches real routers and packets."""
