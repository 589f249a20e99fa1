"""Traffic that leaves by peering links, and what it costs."""
