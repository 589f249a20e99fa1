"""The path that each flow of one class has."""

from dataclasses import dataclass, replace

import numpy as np

from wanplan.endpoints.groups import Flows
from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.compiled import inner_kernel, kernel
from wanplan.model.paths import Paths, arc_type, end_to_end

WAITING, RESTING, PAST_LIMITS = -1, -2, -3
"""In place of a path: the flow is to be placed, it sits this step out, or hashing gave it a forbidden one."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Paths may repeat, or have no flow."""

    flows: Flows
    pair: Ints
    """The one that each path serves."""
    paths: Paths
    choice: Ints
    """Per flow."""

    @staticmethod
    def empty(flows: Flows, arcs: int) -> "Placement":
        paths = Paths(np.zeros(1, np.int64), np.zeros(0, arc_type(arcs)))
        return Placement(flows, np.zeros(0, np.int64), paths, np.full(len(flows.rate), WAITING, np.int32))

    def copy(self) -> "Placement":
        return replace(self, choice=self.choice.copy())

    def with_paths(self, pair: Ints, paths: Paths) -> "Placement":
        """With these after its own. The choices are shared, not copied."""
        return Placement(self.flows, np.append(self.pair, pair), end_to_end([self.paths, paths]), self.choice)

    def rates(self) -> Floats:
        """Per path."""
        return _sums(self.flows.first, self.flows.rate, self.choice, len(self.pair))[0]

    def waiting(self) -> Floats:
        """Per pair, the rate of its waiting flows."""
        return _sums(self.flows.first, self.flows.rate, self.choice, len(self.pair))[1]

    def counts(self) -> Ints:
        """Per path, its number of flows."""
        return _counts(self.choice, len(self.pair))

    def carried(self) -> float:
        return float(self.rates().sum())

    def load(self, arcs: int) -> Floats:
        return self.paths.load(self.rates(), arcs)

    def rest(self, flows: Bools) -> None:
        """Let those of these flows that are waiting rest."""
        self.choice[flows & (self.choice == WAITING)] = RESTING

    def wake(self) -> None:
        np.maximum(self.choice, WAITING, out=self.choice)


@kernel
def largest_first(flows: Flows, choice: Ints, pair: int, path: int, most: float) -> Ints:
    """The pair's flows that have this choice and no more than this rate."""
    found, count = np.empty(flows.first[pair + 1] - flows.first[pair], np.int64), 0
    for flow in range(flows.first[pair], flows.first[pair + 1]):
        found[count] = flow
        count += (choice[flow] == path) & (flows.rate[flow] <= most)
    return _by_falling_rate(found[:count], flows.rate)


@kernel
def _by_falling_rate(chosen: Ints, rate: Floats) -> Ints:
    """Merge sort, since quicksort is slow on equal rates."""
    key = np.empty(len(chosen))
    for at in range(len(chosen)):
        key[at] = -rate[chosen[at]]
    order = np.argsort(key, kind="mergesort")
    for at in range(len(order)):
        order[at] = chosen[order[at]]
    return order


@inner_kernel
def give_all(flows: Flows, choice: Ints, pair: int, path: int) -> None:
    """Put every waiting flow of a pair on one path."""
    own = choice[flows.first[pair] : flows.first[pair + 1]]
    for at in range(len(own)):
        own[at] = path if own[at] == WAITING else own[at]


@kernel
def _sums(first: Ints, rate: Floats, choice: Ints, paths: int) -> tuple[Floats, Floats]:
    """Neighbours mostly share a path, so each run of them is summed in a register."""
    on_path, waiting = np.zeros(paths), np.zeros(len(first) - 1)
    for pair in range(len(waiting)):
        at, end = np.uint64(first[pair]), np.uint64(first[pair + 1])
        while at < end:
            path, total = choice[at], 0.0
            while at < end and choice[at] == path:
                total += rate[at]
                at += np.uint64(1)
            if path >= 0:
                on_path[path] += total
            elif path == WAITING:
                waiting[pair] += total
    return on_path, waiting


@kernel
def _counts(choice: Ints, paths: int) -> Ints:
    counts, begin = np.zeros(paths, np.int64), 0
    for end in range(1, len(choice) + 1):
        if end == len(choice) or choice[end] != choice[begin]:
            if choice[begin] >= 0:
                counts[choice[begin]] += end - begin
            begin = end
    return counts
