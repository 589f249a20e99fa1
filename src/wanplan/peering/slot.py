"""One slot: which peers burst, and what each peer and each backbone link carries."""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import kernel
from wanplan.peering.backbone import DUST, Backbone, send


class Exits(NamedTuple):
    """The peers in one slot. Each of the rates is at least the one before."""

    pop: Ints
    pinned: Floats
    """What a peer carries already."""
    paid: Floats
    """What it is billed for in any case."""
    level: Floats
    """What it is planned to be billed for."""
    ceiling: Floats
    """What it can ramp up to."""
    top: Floats


class Slot(NamedTuple):
    allowed: Floats
    """Per peer, the most that it may carry."""
    usage: Floats
    load: Floats
    """Per arc."""
    unplaced: Floats
    """Per PoP, the traffic that has no way out."""


@kernel
def allocate(
    backbone: Backbone,
    exits: Exits,
    traffic: Floats,
    opened: Floats,
    bursts: Ints,
    tiers: Ints,
    raises: Ints,
    waste: float,
) -> Slot:
    """Peers may carry what is `opened`. Past that, the first of `bursts` burst, and then `raises` cost more.

    A burst is passed over for a smaller one if it leaves more than the share `waste` of the need unused.
    """
    allowed, load, waiting = opened.copy(), np.zeros(len(backbone.room)), traffic.copy()
    send(backbone, load, waiting, _by_pop(exits.pop, allowed - exits.pinned, len(traffic)))
    slack, reach = waste * waiting.sum(), np.full(len(traffic), np.inf)
    tier = 0
    while waiting.max() > DUST and tier < len(tiers) - 1:
        best, least = -1, np.inf
        for peer in bursts[tiers[tier] : tiers[tier + 1]]:
            size, pop = exits.ceiling[peer] - allowed[peer], exits.pop[peer]
            if min(size, reach[pop]) > DUST and size - reach[pop] <= max(least, slack):
                taken = _open(backbone, load, waiting, reach, pop, size, size - slack)
                if taken > DUST and taken >= size - slack:
                    allowed[peer] = exits.ceiling[peer]
                elif taken > DUST and size - taken < least:
                    best, least = peer, size - taken
        if best < 0:
            tier += 1
            continue
        size = exits.ceiling[best] - allowed[best]
        if _open(backbone, load, waiting, reach, exits.pop[best], size, 0.0) > DUST:
            allowed[best] = exits.ceiling[best]
    for limit in (exits.ceiling, exits.top):  # the ramp gives way before any traffic is lost
        for peer in raises:
            size, pop = limit[peer] - allowed[peer], exits.pop[peer]
            if min(size, reach[pop]) > DUST:
                allowed[peer] += _open(backbone, load, waiting, reach, pop, size, 0.0)
    return _spread(backbone, exits, traffic, allowed)


@kernel
def _open(
    backbone: Backbone, load: Floats, waiting: Floats, reach: Floats, pop: int, size: float, least: float
) -> float:
    """How much more would leave with this much more room at a PoP. If that is `least` or more, it does.

    `reach` is the most that could still get to each PoP, as far as is known.
    """
    new_load, new_waiting, room = load.copy(), waiting.copy(), np.zeros(len(waiting))
    room[pop] = size
    taken = send(backbone, new_load, new_waiting, room)
    if room[pop] > DUST:
        reach[pop] = taken
    if taken >= least:
        load[:], waiting[:] = new_load, new_waiting
        reach[pop] -= taken
    reach[:] = np.minimum(reach, waiting.sum())
    return taken


@kernel
def _spread(backbone: Backbone, exits: Exits, traffic: Floats, allowed: Floats) -> Slot:
    """What is paid for fills first, so that a level that is only planned can still be taken back."""
    load, waiting, pops = np.zeros(len(backbone.room)), traffic.copy(), len(traffic)
    room = _by_pop(exits.pop, allowed - exits.pinned, pops)
    leaving = room.copy()
    send(backbone, load, waiting, room)
    leaving -= room
    usage = exits.pinned.copy()
    for limit in (exits.paid, exits.level, allowed):
        more = np.maximum(np.minimum(limit, allowed) - usage, 0.0)
        total = _by_pop(exits.pop, more, pops)
        taken = np.minimum(leaving, total)
        for peer in range(len(usage)):
            pop = exits.pop[peer]
            if more[peer] > 0 and taken[pop] > DUST:
                usage[peer] = min(usage[peer] + more[peer] * (taken[pop] / total[pop]), limit[peer])
        leaving -= taken
    return Slot(allowed, usage, np.maximum(load, 0.0), np.where(waiting > 1e3 * DUST, waiting, 0.0))


@kernel
def _by_pop(pop: Ints, rates: Floats, pops: int) -> Floats:
    sums = np.zeros(pops)
    for peer in range(len(pop)):
        sums[pop[peer]] += rates[peer]
    return sums
