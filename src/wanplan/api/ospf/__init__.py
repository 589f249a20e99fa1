"""The `wanplan ospf` commands."""
