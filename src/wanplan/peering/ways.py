"""Virtual links: paths over the backbone from the PoP where traffic enters to the one where it leaves."""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.compiled import Threads
from wanplan.model.paths import Paths
from wanplan.peering.backbone import DUST, Backbone
from wanplan.tunneling.graph import graph_between
from wanplan.tunneling.limited import Limits, cheapest_within


class Ways(NamedTuple):
    source: Ints
    target: Ints
    start: Ints
    arcs: Ints

    @property
    def paths(self) -> Paths:
        return Paths(self.start, self.arcs)

    @staticmethod
    def of(rows: list[tuple[int, int, list[int]]]) -> "Ways":
        source, target = np.array([row[:2] for row in rows], np.int64).reshape(-1, 2).T.copy()
        start = starts_of(np.array([len(row[2]) for row in rows], np.int64))
        return Ways(source, target, start, np.array([arc for row in rows for arc in row[2]], np.int64))

    def rows(self) -> list[tuple[int, int, list[int]]]:
        arcs = [each.tolist() for each in np.split(self.arcs, self.start[1:-1])][: len(self.source)]
        return list(zip(self.source.tolist(), self.target.tolist(), arcs, strict=True))


def fastest_ways(backbone: Backbone, pops: int, usable: Floats, threads: Threads) -> tuple[Ways, Ints]:
    """Over the arcs that have some `usable` room. Also each pair's number among them, or -1."""
    source, target = (each.astype(np.int32) for each in np.nonzero(~np.eye(pops, dtype=bool)))
    graph = graph_between(backbone.tail, backbone.head, pops, usable > DUST)
    found = cheapest_within(graph, backbone.delay, Limits.none(len(usable)), source, target, threads)
    ends: list[Ints] = [np.append(np.arange(pops), each[found.pair]) for each in (source, target)]
    start = np.append(np.zeros(pops, np.int64), found.paths.start)
    number = np.full((pops, pops), -1)
    number[ends[0], ends[1]] = np.arange(len(ends[0]))
    return Ways(ends[0], ends[1], start, found.paths.arcs.astype(np.int64)), number


def virtual_links(backbone: Backbone, load: Floats, entering: Floats, leaving: Floats) -> tuple[Ways, Floats]:
    """Ways with their rates that add up to this load. Each PoP's first is its own exit."""
    load, surplus, rows, rates = load.copy(), entering - leaving, [], []
    onward = [np.flatnonzero(backbone.tail == pop) for pop in range(len(entering))]
    for pop, local in enumerate(np.minimum(entering, leaving).tolist()):
        arcs: list[int] = []
        rows.append((pop, pop, arcs))
        rates.append(local)
        while surplus[pop] > DUST and load[onward[pop]].max(initial=0.0) > DUST:
            arcs, at = [], pop
            while surplus[at] >= -DUST and load[onward[at]].max(initial=0.0) > DUST:
                arcs.append(int(onward[at][load[onward[at]].argmax()]))
                at = int(backbone.head[arcs[-1]])
            rate = min(surplus[pop], load[arcs].min(), -surplus[at] if surplus[at] < -DUST else np.inf)
            load[arcs] -= rate
            surplus[pop], surplus[at] = surplus[pop] - rate, surplus[at] + rate
            rows.append((pop, at, arcs))
            rates.append(rate)
    return Ways.of(rows), np.array(rates)
