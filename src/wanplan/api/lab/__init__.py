"""The `wanplan lab` commands."""
