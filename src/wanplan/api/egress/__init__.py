"""The `wanplan egress` commands."""
