"""Site-level planners: how much of each demand goes on each tunnel."""
