"""Shards of data on servers, and the share of its queries that each copy serves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints, sum_by

NOWHERE = -1


class Copies(NamedTuple):
    shard: Ints
    server: Ints
    """`NOWHERE` for a share that must be given a new copy."""
    share: Floats

    def take(self, rows: Ints) -> "Copies":
        return Copies(self.shard[rows], self.server[rows], self.share[rows])

    def tidied(self) -> "Copies":
        """One row for each copy that serves something."""
        keys, row = np.unique(np.column_stack([self.shard, self.server]), axis=0, return_inverse=True)
        share = sum_by(row.ravel(), self.share, len(keys))
        return Copies(keys[:, 0], keys[:, 1], share).take(np.flatnonzero(share > 0))


@dataclass(frozen=True, eq=False)
class Balancing:
    """One round: every server's load must come to lie between `low` and `high`."""

    load: Floats
    size: Floats
    held: Copies
    servers: int
    low: float
    high: float
    memory: float

    def loads(self, copies: Copies) -> Floats:
        return self._by_server(copies, self.load[copies.shard] * copies.share)

    def stored(self, copies: Copies) -> Floats:
        return self._by_server(copies, self.size[copies.shard])

    def new_among(self, copies: Copies) -> Copies:
        keys = (each.shard * (self.servers + 1) + each.server + 1 for each in (copies, self.held))
        return copies.take(np.flatnonzero(~np.isin(next(keys), next(keys))))

    def moved(self, copies: Copies) -> float:
        return float(self.size[self.new_among(copies).shard].sum())

    def is_met_by(self, copies: Copies) -> bool:
        loads, slack = self.loads(copies), 1e-9 * self.high
        is_level = (loads >= self.low - slack).all() and (loads <= self.high + slack).all()
        return bool(
            is_level
            and (copies.server >= 0).all()
            and (self.stored(copies) <= self.memory * (1 + 1e-9)).all()
        )

    def _by_server(self, copies: Copies, figures: Floats) -> Floats:
        return sum_by(copies.server + 1, figures, self.servers + 1)[1:]
