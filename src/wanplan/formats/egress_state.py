"""What `egress step` keeps between slots: a folder of `state.json`, `highest.parquet` and `traffic.parquet`.

Everything goes by name, so peers and PoPs may come and go.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from wanplan.formats.output import write_folder
from wanplan.formats.packed import is_plain_file, read_whole
from wanplan.model.arrays import Floats
from wanplan.model.errors import InputError
from wanplan.model.peers import Timeline

FORMAT = 1
STATE_FILES = ("state.json", "highest.parquet", "traffic.parquet")


@dataclass(eq=False)
class EgressState:
    terms: dict[str, Any]
    """`percentile`, `slot` and `timezone`, which hold for a whole month."""
    time: float
    """Of the latest slot."""
    highest: dict[str, list[float]] = field(default_factory=dict)
    """Each peer's highest samples of that month, before that slot."""
    latest: dict[str, float] = field(default_factory=dict)
    before: dict[str, float] = field(default_factory=dict)
    """Each peer's usage in that slot, and in the one before it."""
    course: dict[str, Any] | None = None
    """`method`, `made`, `due`, `failed`, `level` by peer, and `burst_price` and `volume` by PoP."""
    traffic: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema={"time": pl.Float64}))
    """`time` in seconds since 1970, and a column `pop:NAME` for each PoP."""

    def timeline(self, pops: tuple[str, ...]) -> Timeline:
        columns = [
            self.traffic[name].to_numpy() if name in self.traffic else np.zeros(len(self.traffic))
            for name in (f"pop:{pop}" for pop in pops)
        ]
        return Timeline(self.traffic["time"].to_numpy(), np.column_stack(columns))

    def remember(self, timeline: Timeline, pops: tuple[str, ...]) -> None:
        columns = {f"pop:{pop}": rates for pop, rates in zip(pops, timeline.rates.T, strict=True)}
        self.traffic = pl.DataFrame({"time": timeline.seconds, **columns})


def by_name(figures: dict[str, float], names: tuple[str, ...]) -> Floats:
    return np.array([figures.get(name, 0.0) for name in names], np.float64)


def read_state(folder: Path) -> EgressState | None:
    """None where there is none yet."""
    if not any(is_plain_file(folder / name) for name in STATE_FILES):
        return None
    try:
        stored = json.loads(read_whole(str(folder / STATE_FILES[0]), 64 << 20))
        if (version := int(stored["format"])) <= FORMAT:
            return _state_of(
                stored, *(pl.read_parquet(folder / name, glob=False) for name in STATE_FILES[1:])
            )
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
        OSError,
        pl.exceptions.PolarsError,
    ):
        raise InputError(
            f"{folder} is a damaged state of egress step. "
            "Restore it, or start another with the month's --usage."
        ) from None
    raise InputError(f"{folder} has the format {version}, of a later wanplan. Upgrade wanplan.")


def _state_of(stored: dict[str, Any], highest: pl.DataFrame, traffic: pl.DataFrame) -> EgressState:
    terms = {name: stored["terms"][name] for name in ("percentile", "slot", "timezone")}
    latest, before = (_figures(stored[name]) for name in ("latest", "before"))
    if course := stored["course"]:
        figures = {name: _figures(course[name]) for name in ("level", "burst_price", "volume")}
        slots = {name: int(course[name]) for name in ("made", "due")}
        course = {"method": course["method"], "failed": list(course["failed"]), **slots, **figures}
    rows, time = dict(highest.select("peer", "rates").rows()), float(stored["time"])
    return EgressState(terms, time, rows, latest, before, course, traffic.cast({"time": pl.Float64}))


def _figures(stored: dict[str, Any]) -> dict[str, float]:
    return {name: float(figure) for name, figure in stored.items()}


def write_state(folder: Path, state: EgressState) -> None:
    stored = {name: getattr(state, name) for name in ("terms", "time", "latest", "before", "course")}
    schema = {"peer": pl.String(), "rates": pl.List(pl.Float64)}
    highest = pl.DataFrame({"peer": list(state.highest), "rates": list(state.highest.values())}, schema)
    write_folder(
        folder, dict(zip(STATE_FILES, ({"format": FORMAT} | stored, highest, state.traffic), strict=True))
    )
