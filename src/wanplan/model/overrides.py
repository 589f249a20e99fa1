"""Routes that steer a PoP's traffic for a prefix to a peer of our choice."""

import polars as pl

OVERRIDES = pl.Schema(
    {
        "pop": pl.String(),
        "prefix": pl.String(),
        "path_id": pl.UInt32(),
        "peer": pl.String(),
        "next_hop": pl.String(),
        "class": pl.UInt32(),
        "rate": pl.Float64(),
    }
)
"""`class` counts from 1. `path_id` is the class where routers keep a table for each, and else 0."""

KEY = ["pop", "prefix", "path_id"]
_SAID = [*KEY, "next_hop", "class"]


def difference(standing: pl.DataFrame, wanted: pl.DataFrame) -> pl.DataFrame:
    """With an `action`. Announcements come first, and replace what stands for their key."""
    new = wanted.join(standing, _SAID, how="anti", nulls_equal=True, maintain_order="left")
    gone = standing.join(wanted, KEY, how="anti", maintain_order="left")
    return pl.concat(
        rows.select(pl.lit(action).alias("action"), *OVERRIDES)
        for action, rows in (("announce", new), ("withdraw", gone))
    )


def is_within(most: int) -> pl.Expr:
    """Whether a row is among the largest of its PoP."""
    return pl.col("rate").rank("ordinal", descending=True).over("pop") <= most
