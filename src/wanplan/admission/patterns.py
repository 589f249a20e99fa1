"""Ways to protect a rate: reserve 1/m of it on each of some tunnels, so that any m of them suffice."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import kernel

_FREELY_CHOSEN, _LARGEST = 4, 8
"""A pattern has any four of a pair's tunnels, or up to eight of its first ones."""


class Patterns(NamedTuple):
    members: Ints
    """A bit for each tunnel."""
    needed: Ints
    shares: Floats
    """A row per pattern and a column per tunnel."""
    leaner: Ints
    """A row of the patterns that reserve one step less, filled up with -1."""


@cache
def patterns_of(tunnels: int) -> Patterns:
    sets = [each for size in range(1, _FREELY_CHOSEN + 1) for each in combinations(range(tunnels), size)]
    sets += [tuple(range(size)) for size in range(_FREELY_CHOSEN + 1, min(tunnels, _LARGEST) + 1)]
    keys = [(sum(1 << at for at in each), needed) for each in sets for needed in range(1, max(len(each), 2))]
    number = {key: at for at, key in enumerate(keys)}
    leaner = np.full((len(keys), _LARGEST + 1), -1)
    for at, (members, needed) in enumerate(keys):
        steps = [(members & ~(1 << each), needed) for each in range(tunnels) if members >> each & 1]
        leaner[at, : len(steps) + 1] = [number.get(key, -1) for key in (*steps, (members, needed + 1))]
    bits, least = np.array(keys, np.int64).reshape(-1, 2).T.copy()
    return Patterns(bits, least, (bits[:, None] >> np.arange(tunnels) & 1) / least[:, None], leaner)


@kernel
def downtimes(members: Ints, needed: Ints, cuts: Ints, odds: Floats) -> Floats:
    """For each pattern, the chance that too few of its tunnels are up. An event cuts those in its mask."""
    down, chance, own = np.zeros(len(members)), np.empty(1 << _LARGEST), np.empty(_LARGEST, np.int64)
    for pattern in range(len(members)):
        size = 0
        for tunnel in range(62):
            if members[pattern] >> tunnel & 1:
                own[size] = tunnel
                size += 1
        chance[: 1 << size], chance[0] = 0.0, 1.0
        for event in range(len(cuts)):
            cut = 0
            for at in range(size):
                cut |= (cuts[event] >> own[at] & 1) << at
            for state in range((1 << size) - 1 if cut else -1, -1, -1):
                if state | cut != state:
                    chance[state | cut] += chance[state] * odds[event]
                    chance[state] *= 1 - odds[event]
        for state in range(1 << size):
            up = size
            for at in range(size):
                up -= state >> at & 1
            down[pattern] += chance[state] * (up < needed[pattern])
    return down
