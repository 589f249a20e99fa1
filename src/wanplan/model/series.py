"""Traffic matrices over time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints, starts_of, sum_by
from wanplan.model.demands import Demands


class Outage(NamedTuple):
    """These links are down from one moment to another, in seconds."""

    links: Ints
    down: float
    up: float


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Traffic matrices in order of time, as `wanplan.read_series` returns them.

    `series[i]` is a `Demands`. A pair that a matrix does not list asks for nothing in it.
    """

    rows: Demands
    """The rows of all matrices."""
    slot: Ints
    """Each row's matrix."""
    times: tuple[str, ...]
    """What each matrix is called: its date in ISO form, its number or its label. Empty text for none."""
    seconds: Floats | None = None
    """Each matrix's time in seconds since 1970, where the times are dates."""

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: int) -> Demands:
        time, rows = self.times[index] or None, self.rows
        if len(self) == 1:
            return replace(rows, time=time)
        order, first = self._by_slot
        own = order[first[index % len(self)] : first[index % len(self) + 1]]
        priority = None if rows.priority is None else rows.priority[own]
        return replace(
            rows,
            source=rows.source[own],
            target=rows.target[own],
            rate=rows.rate[own],
            priority=priority,
            time=time,
        )

    def __repr__(self) -> str:
        return f"<Series {self.rows.origin}: {len(self)} matrices>"

    @cached_property
    def totals(self) -> Floats:
        """What each matrix sends between different nodes, in Mbit/s."""
        return sum_by(self.slot, self.rows.rate * (self.rows.source != self.rows.target), len(self))

    @cached_property
    def _by_slot(self) -> tuple[Ints, Ints]:
        return np.argsort(self.slot, kind="stable"), starts_of(np.bincount(self.slot, minlength=len(self)))
