"""Shortest paths split evenly at every hop, as routers do."""
