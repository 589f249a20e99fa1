"""The options that the planning `egress` commands share. Free of heavy imports, for the command line."""

from typing import TypedDict


class EdgeOptions(TypedDict, total=False):
    percentile: float | str
    burst_threshold: float | str
    ramp: float | str | None
    windows: int
    default_capacity: float | str | None
