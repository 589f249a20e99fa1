"""Real routers and packets in network namespaces of our own."""
