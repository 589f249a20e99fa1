"""What a request has reserved, and the exact chance that this carries it."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from wanplan.admission.corridors import Corridor
from wanplan.model.arrays import Floats, Ints
from wanplan.model.requests import Request

WHOLE = 1 - 1e-7
"""This share of a rate counts as all of it, since solvers round."""

ROUNDING = 1e-13
"""By which an availability may miss its target: 1 - 0.001 is not 0.999 in floating point."""

_MOST_STATES = 50_000
"""Beyond these, the rarest count as failures, so that a figure errs only on the safe side."""

State = TypeVar("State")


@dataclass(frozen=True, eq=False)
class Booking:
    request: Request
    corridors: tuple[Corridor, ...]
    shares: tuple[Floats, ...]
    """For each leg, the share of its rate that is reserved on each tunnel of its corridor."""

    @cached_property
    def usage(self) -> tuple[Ints, Floats]:
        """The arcs that it loads, and by how much."""
        load: dict[int, float] = defaultdict(float)
        for leg, corridor, shares in zip(self.request.legs, self.corridors, self.shares, strict=True):
            own = shares @ corridor.crossing * leg.rate
            for arc, rate in zip(corridor.arcs[own > 0].tolist(), own[own > 0].tolist(), strict=True):
                load[arc] += rate
        return np.array(list(load), np.int64), np.array(list(load.values()))

    @cached_property
    def availability(self) -> float:
        """The probability that the surviving reservations of every leg add up to its rate."""
        used = [np.flatnonzero(shares) for shares in self.shares]
        legs = [shares[own].tolist() for shares, own in zip(self.shares, used, strict=True)]
        if any(sum(shares) < WHOLE for shares in legs):
            return 0.0
        return max(1 - _downtime(legs, merged_cuts(self.corridors, used)), 0.0)

    @property
    def is_kept(self) -> bool:
        return self.availability >= self.request.availability - ROUNDING


def event_cuts(corridors: Sequence[Corridor], tunnels: Sequence[Ints]) -> dict[int, int]:
    """For each event, a bit for each of these tunnels that it cuts. The legs' bits lie end to end."""
    cuts: dict[int, int] = defaultdict(int)
    offset = 0
    for corridor, own in zip(corridors, tunnels, strict=True):
        for bit, tunnel in enumerate(own.tolist(), offset):
            for event, mask in corridor.cuts.items():
                if mask >> tunnel & 1:
                    cuts[event] |= 1 << bit
        offset += len(own)
    return cuts


def merged_cuts(corridors: Sequence[Corridor], tunnels: Sequence[Ints]) -> dict[int, float]:
    """Events that cut the same tunnels are one. Each mask comes with its odds."""
    merged: dict[int, float] = defaultdict(float)
    for event, mask in event_cuts(corridors, tunnels).items():
        merged[mask] += (1 - merged[mask]) * float(corridors[0].risks.odds[event])
    return merged


def states_of(cuts: dict[int, float], least: float, most_failures: float) -> dict[int, float]:
    """The probability of each set of tunnels being down, without rarer cases or those of more failures."""
    states = {(0, 0): 1.0}
    for cut, odds in cuts.items():
        after: dict[tuple[int, int], float] = defaultdict(float)
        for (down, failures), chance in states.items():
            after[down, failures] += chance * (1 - odds)
            if failures < most_failures and chance * odds >= least:
                after[down | cut, failures + (most_failures < np.inf)] += chance * odds
        states = _likeliest(after)
    return _added_up((down, chance) for (down, _), chance in states.items())


def _downtime(legs: list[list[float]], cuts: dict[int, float]) -> float:
    """Event by event, over the sets of tunnels that can be down while every leg still has its rate.

    A leg that no further event touches is forgotten, which keeps the sets few.
    """
    offsets = np.cumsum([0, *map(len, legs)]).tolist()
    fields = [((1 << len(shares)) - 1) << offset for shares, offset in zip(legs, offsets, strict=False)]
    order = sorted(cuts, key=lambda cut: cut & -cut)
    last = [max((at for at, cut in enumerate(order) if cut & field), default=-1) for field in fields]
    verdicts: dict[int, bool] = {0: True}

    def survives(leg: int, down: int) -> bool:
        if down not in verdicts:
            up = (share for bit, share in enumerate(legs[leg], offsets[leg]) if not down >> bit & 1)
            verdicts[down] = sum(up) >= WHOLE
        return verdicts[down]

    states, failed = {0: 1.0}, 0.0
    for at, cut in enumerate(order):
        touched = [leg for leg, field in enumerate(fields) if cut & field]
        kept = ~sum(fields[leg] for leg in touched if last[leg] == at)
        after: dict[int, float] = defaultdict(float)
        for down, chance in states.items():
            after[down & kept] += chance * (1 - cuts[cut])
            if all(survives(leg, (down | cut) & fields[leg]) for leg in touched):
                after[(down | cut) & kept] += chance * cuts[cut]
            else:
                failed += chance * cuts[cut]
        states = _likeliest(after)
        if len(states) < len(after):
            failed += sum(chance for down, chance in after.items() if down not in states)
    return failed


def _likeliest(states: dict[State, float]) -> dict[State, float]:
    if len(states) <= _MOST_STATES:
        return states
    return dict(heapq.nlargest(_MOST_STATES, states.items(), key=lambda item: item[1]))


def _added_up(items: Iterable[tuple[int, float]]) -> dict[int, float]:
    sums: dict[int, float] = defaultdict(float)
    for key, value in items:
        sums[key] += value
    return sums
