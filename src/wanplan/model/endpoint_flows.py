"""Flows that cannot be split, and the tunnels that an earlier run gave them."""

from dataclasses import dataclass

from wanplan.model.arrays import Floats, Ints
from wanplan.model.paths import Paths


@dataclass(frozen=True, eq=False)
class EndpointFlows:
    """An entry per input row. `source` and `target` are nodes of the network."""

    source: Ints
    target: Ints
    rate: Floats
    classes: tuple[int, ...]
    """Rising, which is the order in which they are served."""
    rank: Ints
    """Each flow's place in `classes`."""

    def __len__(self) -> int:
        return len(self.rate)


UNCARRIED, BROKEN, NEW = -1, -2, -3
"""In place of an earlier tunnel: the flow had none, its tunnel is down or gone, or it was not there."""


@dataclass(frozen=True, eq=False)
class EarlierTunnels:
    """The tunnels of an earlier assignment that are still up, and the one of each of today's flows."""

    source: Ints
    target: Ints
    paths: Paths
    of_flow: Ints
