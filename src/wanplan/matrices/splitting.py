"""How each further bit of the source address splits a large flow (Geng et al., sections III and V).

The smaller part's share is 0 with some probability, and else even between 0 and a half.
"""

import math
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints

_TRIALS, _PARTS_KEPT = 2000, 64
_SHARES = np.linspace(0, 0.5, 26)[:-1]


class Splitting(NamedTuple):
    """An entry for each prefix length from 0."""

    unsplit: Floats
    """The fitted probability that this bit splits nothing."""
    largest: Floats
    """A column for each flow: its largest part, as a share of it."""


def measured_splitting(flow: Ints, high: Ints, low: Ints, size: Floats, bits: int) -> Splitting:
    """Each row is a source address of a flow, and its bytes. Flows are numbered from 0 without a gap."""
    high, low = high.view(np.uint64), low.view(np.uint64)
    order = np.lexsort((low, high, flow))
    flow, high, low, size = flow[order], high[order], low[order], size[order]
    begins = np.diff(flow, prepend=-1) != 0
    whole = np.add.reduceat(size, np.flatnonzero(begins))
    unsplit, largest = [1.0], [np.ones(len(whole))]
    for bit in range(bits):
        word = (high if bit < 64 else low) >> np.uint64(63 - bit % 64)
        before = np.flatnonzero(begins)
        begins[1:] |= word[1:] != word[:-1]
        first = np.flatnonzero(begins)
        part = np.add.reduceat(size, first)
        parents = np.searchsorted(first, before)
        unsplit.append(_fitted(1 - np.maximum.reduceat(part, parents) / np.add.reduceat(part, parents)))
        largest.append(np.maximum.reduceat(part, np.flatnonzero(np.diff(flow[first], prepend=-1))) / whole)
    return Splitting(np.array(unsplit), np.array(largest))


def simulated_largest(unsplit: Floats, random: np.random.Generator) -> Floats:
    """As `Splitting.largest`, with a column for each trial. Only a trial's larger parts are followed."""
    parts, largest = np.ones((_TRIALS, 1)), []
    for chance in unsplit:
        if chance < 1:
            smaller = parts * random.uniform(0, 0.5, parts.shape) * (random.random(parts.shape) >= chance)
            parts = np.sort(np.hstack([parts - smaller, smaller]))[:, -_PARTS_KEPT:]
        largest.append(parts[:, -1])
    return np.array(largest)


def deviation_of(largest: Floats, sharing: float, confidence: float) -> Floats:
    """How far, as a share, random rounding can take a link past or short of its load in the split optimum.

    This is Theorem 2 for a link that carries `sharing` whole flows, with each as 1 / `largest` equal parts.
    Above 1 we take the form of Chernoff's bound that holds there.
    """
    squared = 3 * math.log(2 / (1 - confidence)) * largest / sharing
    return np.maximum(np.sqrt(squared), squared)


def _fitted(shares: Floats) -> float:
    """By least squares between the line and the shares' own distribution."""
    seen = np.searchsorted(np.sort(shares), _SHARES + 1e-12, "right") / len(shares)
    rest = 1 - 2 * _SHARES
    return float(np.clip((seen - 2 * _SHARES) @ rest / (rest @ rest), 0, 1).round(12))
