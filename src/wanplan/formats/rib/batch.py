"""What every reader of routes gives, a batch at a time."""

from typing import NamedTuple

import polars as pl

from wanplan.model.prefixes import Prefixes


class Changes(NamedTuple):
    prefixes: Prefixes
    routes: pl.DataFrame
    """Any columns of the attributes' `SCHEMA`, and `withdrawn`."""
    has_path_ids: bool = True
    """Whether its source states them. If not, it speaks for all of a peer's paths to a prefix."""


class PeerDown(NamedTuple):
    peer: str


def as_path_text(path: "tuple[int | tuple[int, ...], ...] | None") -> str | None:
    """A set of ASes is a tuple, and is written in braces."""
    return path and " ".join(
        str(hop) if isinstance(hop, int) else f"{{{','.join(map(str, hop))}}}" for hop in path
    )  # type: ignore[return-value]


def with_origin_as(routes: pl.DataFrame) -> pl.DataFrame:
    """Where none is stated, the last AS of the path. A set of several names none."""
    if "as_path" not in routes:
        return routes
    last = pl.col("as_path").str.split(" ").list.last().str.strip_chars("{}").cast(pl.UInt32, strict=False)
    return routes.with_columns(origin_as=pl.coalesce("origin_as", last) if "origin_as" in routes else last)
