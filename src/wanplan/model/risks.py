"""What can go wrong, as independent events that each take some links down."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wanplan.model.arrays import Bools, Floats
from wanplan.model.network import Network
from wanplan.model.paths import Paths


@dataclass(frozen=True, eq=False)
class Risks:
    network: Network
    odds: Floats
    """Of each event."""
    circuits: tuple[tuple[int, ...], ...]
    """That each event takes down."""

    @cached_property
    def at_arc(self) -> list[list[int]]:
        """The events that take each arc down."""
        at_circuit: list[list[int]] = [[] for _ in range(self.network.circuit_count)]
        for event, circuits in enumerate(self.circuits):
            for circuit in circuits:
                at_circuit[circuit].append(event)
        return [at_circuit[circuit] for circuit in self.network.circuit[self.network.arcs.link]]

    @cached_property
    def hazard(self) -> Floats:
        """For each arc, the negative logarithm of the chance that it is up."""
        each = -np.log1p(-np.minimum(self.odds, 1 - 1e-16))
        return np.array([each[events].sum() for events in self.at_arc])

    def arcs_of(self, circuits: Sequence[int]) -> Bools:
        down = np.zeros(self.network.circuit_count, bool)
        down[list(circuits)] = True
        return down[self.network.circuit[self.network.arcs.link]]

    def arcs_down(self, events: Iterable[int]) -> Bools:
        return self.arcs_of([circuit for event in events for circuit in self.circuits[event]])

    def cuts(self, paths: Paths) -> dict[int, int]:
        """For each event that touches these paths, a bit for each of them that it cuts."""
        cuts: dict[int, int] = defaultdict(int)
        start, arcs = paths.start.tolist(), paths.arcs.tolist()
        for path in range(len(paths)):
            for arc in arcs[start[path] : start[path + 1]]:
                for event in self.at_arc[arc]:
                    cuts[event] |= 1 << path
        return dict(cuts)


def likeliest_states(odds: Floats) -> Iterator[tuple[float, frozenset[int]]]:
    """Each set of events with the probability that just these occur, from the likeliest down."""
    usual = frozenset(np.flatnonzero(odds > 0.5).tolist())
    rarer = np.minimum(odds, 1 - odds)
    order = np.argsort(-rarer, kind="stable")[: np.count_nonzero(rarer)].tolist()
    ratio = (rarer / (1 - rarer))[order].tolist()
    waiting: list[tuple[float, tuple[int, ...]]] = [(-float(np.prod(1 - rarer)), ())]
    while waiting:
        negative, unusual = heapq.heappop(waiting)
        yield -negative, usual ^ {order[each] for each in unusual}
        if (onward := unusual[-1] + 1 if unusual else 0) < len(order):
            heapq.heappush(waiting, (negative * ratio[onward], (*unusual, onward)))
            if unusual:
                swapped = negative * ratio[onward] / ratio[onward - 1]
                heapq.heappush(waiting, (swapped, (*unusual[:-1], onward)))


def stated_odds(network: Network) -> Floats:
    """Each circuit's probability of being down: the higher of its directions', or NaN."""
    odds = np.full(network.circuit_count, np.nan)
    np.fmax.at(odds, network.circuit, network.failure_probability)
    return odds


def risk_groups(network: Network) -> dict[str, tuple[int, ...]]:
    """The circuits of each group, under the name `group:NAME`."""
    members: dict[str, set[int]] = defaultdict(set)
    for circuit, groups in zip(network.circuit.tolist(), network.risk_groups, strict=True):
        for group in groups:
            members[f"group:{group}"].add(circuit)
    return {name: tuple(sorted(own)) for name, own in members.items()}


def risks_of(network: Network, odds: Floats, shared: Mapping[str, tuple[tuple[int, ...], float]]) -> Risks:
    """From each circuit's odds, and the circuits and odds of named causes that come on top of those.

    A risk group with no odds of its own is taken at its worst: while a member is down, so is each member that
    is down at least as often. The members' own events shrink, so that each is down as often as it states.
    """
    events, unexplained = list(shared.values()), 1 - odds
    for name, members in risk_groups(network).items():
        if name in shared or len(members) < 2:
            continue
        rising, before = sorted(members, key=lambda circuit: odds[circuit]), 0.0
        for at, level in enumerate(odds[rising[:-1]].tolist()):
            if level > before:
                events.append((tuple(sorted(rising[at:])), (level - before) / (1 - before)))
                before = level
        up = 1 - np.minimum(odds[rising], before)
        unexplained[rising] = np.divide(unexplained[rising], up, out=np.ones(len(up)), where=up > 0)
    own = np.where(unexplained == 1 - odds, odds, 1 - unexplained)
    events += [((circuit,), each) for circuit, each in enumerate(own.tolist())]
    events = [each for each in events if each[1] > 0]
    return Risks(network, np.array([each[1] for each in events]), tuple(each[0] for each in events))


def single_failures(network: Network) -> dict[str, tuple[int, ...]]:
    """The circuits of each link that is up, under the name of its first direction, and of each risk group."""
    first = np.unique(network.circuit, return_index=True)[1].tolist()
    links = {network.links[link]: (circuit,) for circuit, link in enumerate(first) if network.capacity[link]}
    return links | risk_groups(network)
