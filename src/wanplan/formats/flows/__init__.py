"""Flow records and packet captures, read as a stream."""
