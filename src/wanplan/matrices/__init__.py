"""Traffic matrices: made from a model, or measured from flow records."""
