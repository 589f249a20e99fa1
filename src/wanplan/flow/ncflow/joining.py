"""From the flow inside each cluster to real paths, end to end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wanplan.model.arrays import Floats, Ints, starts_of, sum_by
from wanplan.model.compiled import kernel
from wanplan.model.paths import Paths, Tunnels, copy_run
from wanplan.model.plan import Rates
from wanplan.tunneling.graph import with_room

_SLIVER = 1e-9


@dataclass(frozen=True, eq=False)
class Legs:
    """The demands of step 2, with the pathlets that they use: local, leaving, entering, then passing."""

    tunnels: Tunnels
    rate: Floats
    leaving: Ints
    """For each pair of a bundle, its leg out of the source's cluster."""
    entering: Ints
    first_passing: int
    """From here on, the legs between each bundle's crossing arcs, in order."""

    @cached_property
    def flow(self) -> Floats:
        return sum_by(self.tunnels.pair, self.rate, len(self.tunnels))


def end_to_end(legs: Legs, routes: Paths, bundle: Ints, pairs: Ints, rate: Floats) -> Rates:
    """Each pair's rate is split over the pathlets of each leg as the leg's own flow is."""
    sent, pathlets = np.flatnonzero(rate), legs.tunnels.paths
    share = legs.rate / legs.flow[legs.tunnels.pair]
    ways = np.column_stack([legs.leaving[sent], legs.entering[sent], bundle[sent]])
    owner, part, sizes, arcs = _join(
        legs.tunnels.first,
        pathlets.start,
        pathlets.arcs,
        share,
        routes.start,
        routes.arcs,
        legs.first_passing,
        ways,
    )
    return Rates(pairs[sent[owner]], Paths(starts_of(sizes), arcs), rate[sent[owner]] * part)


@kernel
def _join(
    first: Ints,
    start: Ints,
    pathlet_arcs: Ints,
    share: Floats,
    route_start: Ints,
    route_arcs: Ints,
    first_passing: int,
    ways: Ints,
) -> tuple[Ints, Floats, Ints, Ints]:
    """All legs' shares are laid side by side, so a pair gets the sum of their splits and not the product."""
    owner: Ints = np.empty(len(ways), np.int64)
    sizes: Ints = np.empty(len(ways), np.int64)
    part: Floats = np.empty(len(ways))
    arcs = np.empty(0, pathlet_arcs.dtype)
    at, end = np.empty(len(route_arcs) + 1, np.int64), np.empty(len(route_arcs) + 1, np.int64)
    left, paths, used = np.empty(len(at)), 0, 0
    for pair in range(len(ways)):
        bundle = ways[pair, 2]
        begin, hops = route_start[bundle], route_start[bundle + 1] - route_start[bundle]
        for i in range(hops + 1):
            leg = (
                ways[pair, 0]
                if i == 0
                else ways[pair, 1]
                if i == hops
                else first_passing + begin - bundle + i - 1
            )
            at[i], end[i], left[i] = first[leg], first[leg + 1], share[first[leg]]
        is_done = False
        while not is_done:
            step, size = np.inf, hops
            for i in range(hops + 1):
                step, size = min(step, left[i]), size + start[at[i] + 1] - start[at[i]]
            if paths == len(owner) or used + size > len(arcs):
                owner, sizes = with_room(owner, paths + 1), with_room(sizes, paths + 1)
                part, arcs = with_room(part, paths + 1), with_room(arcs, used + size)
            owner[paths], sizes[paths], part[paths], paths = pair, size, step, paths + 1
            for i in range(hops + 1):
                used = copy_run(pathlet_arcs, start[at[i]], start[at[i] + 1], arcs, used)
                if i < hops:
                    arcs[used], used = route_arcs[begin + i], used + 1
                left[i] -= step
                if left[i] <= _SLIVER:
                    at[i] += 1
                    is_done |= at[i] == end[i]
                    left[i] = 0.0 if at[i] == end[i] else share[at[i]]
    return owner[:paths], part[:paths], sizes[:paths], arcs[:used]
