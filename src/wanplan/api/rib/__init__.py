"""The `wanplan rib` commands."""
