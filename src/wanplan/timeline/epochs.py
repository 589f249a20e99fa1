"""Cutting time into epochs, in each of which neither the traffic nor the network changes."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.network import Network
from wanplan.model.series import Outage


class Epoch(NamedTuple):
    begin: float
    end: float
    slot: int
    """Its matrix."""
    down: tuple[int, ...]
    """Its failed links."""


def slot_ends(starts: Floats, interval: float) -> Floats:
    """A matrix holds until the next, but not through a gap in the series."""
    steps = np.diff(starts, append=np.inf)
    ends: Floats = np.where(steps > 1.5 * interval, starts + interval, np.append(starts[1:], np.inf))
    return ends


def epochs_of(starts: Floats, ends: Floats, outages: Sequence[Outage]) -> list[Epoch]:
    changes: dict[float, list[tuple[Ints, int]]] = {}
    for outage in outages:
        changes.setdefault(outage.down, []).append((outage.links, 1))
        changes.setdefault(outage.up, []).append((outage.links, -1))
    moments = np.unique(np.concatenate([starts, ends, list(changes)])).tolist()
    epochs, causes = [], Counter[int]()
    for begin, end in pairwise(moments):
        for links, sign in changes.get(begin, ()):
            causes.update(dict.fromkeys(links.tolist(), sign))
        slot = int(np.searchsorted(starts, begin, "right")) - 1
        if slot >= 0 and begin < ends[slot]:
            epochs.append(Epoch(begin, end, slot, tuple(sorted(+causes))))
    return epochs


def random_outages(
    network: Network, odds: Floats, starts: Floats, ends: Floats, random: np.random.Generator
) -> list[Outage]:
    """Each circuit is down for the whole of each slot with its own probability."""
    return [
        Outage(np.flatnonzero(network.circuit == circuit), begin, end)
        for begin, end in zip(starts.tolist(), ends.tolist(), strict=True)
        for circuit in np.flatnonzero(random.random(len(odds)) < odds)
    ]
