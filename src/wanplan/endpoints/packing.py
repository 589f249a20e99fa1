"""The second stage: whole flows into each pair's shares, with the pairs in parallel."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wanplan.endpoints.groups import Flows
from wanplan.endpoints.placement import WAITING, Placement, give_all, largest_first
from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.compiled import Threads, as_int, kernel
from wanplan.model.plan import Rates

_ROUNDING = 1 + 1e-8
"""A solver's share of 9.999999999 is meant to hold a flow of 10."""


class Shares(NamedTuple):
    """Pair `k` has the shares `first[k]` up to `first[k + 1]`. Share `s` is on the path `offset + s`."""

    first: Ints
    left: Floats
    offset: int


Packer = Callable[[Flows, Ints, Shares, Ints], None]
"""Puts the waiting flows of these pairs into their shares, and takes their rates off what is left."""


def packed(placement: Placement, rates: Rates, packer: Packer, threads: Threads) -> tuple[Placement, Shares]:
    """A copy with its waiting flows packed, and what is left of the shares."""
    flows, waiting = placement.flows, placement.waiting()
    first = starts_of(np.bincount(rates.pair, minlength=len(waiting)))
    shares = Shares(first, rates.rate * _ROUNDING, len(placement.pair))
    placement = placement.copy().with_paths(rates.pair, rates.paths)
    divided = _give_whole_pairs(flows, placement.choice, shares, waiting)
    # Jobs hold about equal numbers of flows.
    size = starts_of(np.diff(flows.first)[divided])
    edges = np.searchsorted(size, np.linspace(0, size[-1], 4 * threads.count + 1))
    threads.map(lambda job: packer(flows, placement.choice, shares, divided[slice(*job)]), pairwise(edges))
    return placement, shares


@kernel
def pack_largest_first(flows: Flows, choice: Ints, shares: Shares, pairs: Ints) -> None:
    """Each flow takes the first share that holds it, and the small ones fill in."""
    for pair in pairs:
        for flow in largest_first(flows, choice, pair, as_int(WAITING), np.inf):
            for share in range(shares.first[pair], shares.first[pair + 1]):
                if flows.rate[flow] <= shares.left[share]:
                    choice[flow] = shares.offset + share
                    shares.left[share] -= flows.rate[flow]
                    break


@kernel
def _give_whole_pairs(flows: Flows, choice: Ints, shares: Shares, waiting: Floats) -> Ints:
    """Most pairs fit into one share, and need no sorting. Returns the others that have a share."""
    divided, count = np.empty(len(waiting), np.int64), 0
    for pair in range(len(waiting)):
        share = shares.first[pair]
        if share == shares.first[pair + 1]:
            continue
        if waiting[pair] <= shares.left[share]:
            give_all(flows, choice, pair, shares.offset + share)
            shares.left[share] -= waiting[pair]
        else:
            divided[count] = pair
            count += 1
    return divided[:count]
