"""Per-flow link costs in opaque LSAs, on unmodified FRR. It loads neither numpy nor polars."""
