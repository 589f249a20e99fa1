"""A series of matrices and failures, and plans that take time to follow it."""
