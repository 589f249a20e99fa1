"""The `wanplan sla` commands."""
