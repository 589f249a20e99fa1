"""Traffic engineering for wide-area networks."""
