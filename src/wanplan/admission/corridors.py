"""The tunnels between two sites, with what can cut them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wanplan.admission.patterns import downtimes, patterns_of
from wanplan.model.arrays import Bools, Floats, Ints, owners_of
from wanplan.model.paths import Paths, Tunnels, end_to_end
from wanplan.model.requests import Request
from wanplan.model.risks import Risks
from wanplan.model.run import Run
from wanplan.tunneling.editing import distinct_paths
from wanplan.tunneling.graph import graph_of
from wanplan.tunneling.rules import ANY_PATH, Rule, tunnels_for

MOST_TUNNELS = 16
_KEPT = 13
"""Of the usual tunnels, when others join them."""


@dataclass(frozen=True, eq=False)
class Corridor:
    paths: Paths
    risks: Risks
    menus: dict[float, Any] = field(default_factory=dict)
    """Those made so far, by the downtime that they allow."""

    def __len__(self) -> int:
        return len(self.paths)

    @cached_property
    def arcs(self) -> Ints:
        return np.unique(self.paths.arcs).astype(np.int64)

    @cached_property
    def crossing(self) -> Floats:
        """A row per tunnel, with a 1 for each of `arcs` that it crosses."""
        crossing = np.zeros((len(self), len(self.arcs)))
        crossing[owners_of(self.paths.start), np.searchsorted(self.arcs, self.paths.arcs)] = 1
        return crossing

    @cached_property
    def hops(self) -> Ints:
        return np.diff(self.paths.start)

    @cached_property
    def cuts(self) -> dict[int, int]:
        return self.risks.cuts(self.paths)

    @cached_property
    def downtime(self) -> Floats:
        """Of each pattern. The first patterns are the single tunnels."""
        patterns, cuts = patterns_of(len(self)), np.array(list(self.cuts.values()), np.int64)
        return downtimes(patterns.members, patterns.needed, cuts, self.risks.odds[list(self.cuts)])

    @cached_property
    def leaner_downtime(self) -> Floats:
        """For each pattern, the least of those that reserve less."""
        least: Floats = np.append(self.downtime, np.inf)[patterns_of(len(self)).leaner].min(axis=1)
        return least


class Corridors:
    """Each pair's corridor, found on first use."""

    def __init__(self, risks: Risks, tunnels: Rule | Tunnels, run: Run) -> None:
        self.risks, self.any_path, self._tunnels, self._run = risks, tunnels == ANY_PATH, tunnels, run
        network, hazard = risks.network, risks.hazard / (risks.hazard.max(initial=0.0) or 1.0)
        self._short, self._safe = 1 + hazard / 100, hazard + 1e-3 * (hazard.mean() or 1.0)
        self._up = network.capacity[network.arcs.link] > network.background[network.arcs.link]
        self._made: dict[tuple[int, int], Corridor] = {}
        self.is_cut_short = False
        """Whether some pair was given more tunnels than a corridor holds."""

    def between(self, source: int, target: int) -> Corridor:
        if (source, target) not in self._made:
            self.find([(source, target)])
        return self._made[source, target]

    def of(self, request: Request) -> tuple[Corridor, ...]:
        return tuple(self.between(leg.source, leg.target) for leg in request.legs)

    def find(self, pairs: Iterable[tuple[int, int]]) -> None:
        """Many at once are faster. No pair's corridor depends on the others."""
        if not (new := sorted(set(pairs) - self._made.keys())):
            return
        network, tunnels, (source, target) = (
            self.risks.network,
            self._tunnels,
            np.array(new, np.int32).T.copy(),
        )
        if isinstance(tunnels, Tunnels):
            found = [tunnels_for(tunnels, network, self._short, source, target)]
        elif self.any_path:
            rules: tuple[tuple[str, int], ...]
            rules = ("disjoint", 6), ("shortest", 1), ("disjoint", 2), ("disjoint", 2), ("shortest", 6)
            rules += (("disjoint", MOST_TUNNELS),)  # where many links run in parallel
            lengths = self._short, self._safe, self._safe, *[self._short] * 3
            found = [
                self._search(Rule(*rule), length, self._up, source, target)
                for rule, length in zip(rules, lengths, strict=True)
            ]
        else:
            found = [tunnels.find(network, self._short, source, target, self._run.threads, self._run.seed)]
        self.is_cut_short |= bool((np.diff(found[0].first) > MOST_TUNNELS).any())
        has_groups = any(len(each) > 1 for each in self.risks.circuits)
        for at, pair in enumerate(new):
            parts = [each.paths.take(np.arange(*each.first[at : at + 2])) for each in found]
            if self.any_path and has_groups and len(parts[0]):
                parts.insert(2, self._apart_from(parts[1], *pair))
            self._made[pair] = self._corridor(parts)

    def with_detours(self, source: int, target: int, has_room: Bools) -> Corridor:
        """With paths over the arcs that have room, where any path may be used and they are new."""
        usual, ends = self.between(source, target), np.array([[source], [target]], np.int32)
        if not self.any_path:
            return usual
        searches = (Rule("shortest", 1), self._short), (Rule("disjoint", 2), self._safe)
        detours = [self._search(rule, length, has_room & self._up, *ends).paths for rule, length in searches]
        if len(_distinct(end_to_end([usual.paths, *detours]))) == len(usual):
            return usual
        return self._corridor([usual.paths.take(np.arange(min(len(usual), _KEPT))), *detours])

    def _apart_from(self, paths: Paths, source: int, target: int) -> Paths:
        """Disjoint paths may still share a risk group. This one shares as little with these as it can."""
        events = self.risks.cuts(paths).keys()
        shared = np.array([self.risks.odds[list(events & set(own))].sum() for own in self.risks.at_arc])
        length = self._short + 1e6 * shared / (shared.max() or 1.0)
        return self._search(
            Rule("shortest", 1), length, self._up, *np.array([[source], [target]], np.int32)
        ).paths

    def _search(self, rule: Rule, length: Floats, usable: Bools, source: Ints, target: Ints) -> Tunnels:
        finder = rule.finder(graph_of(self.risks.network, usable), length, self._run.threads)
        return finder(source, target, rule.count)

    def _corridor(self, parts: Sequence[Paths]) -> Corridor:
        paths = end_to_end(parts)
        return Corridor(paths.take(_distinct(paths)[:MOST_TUNNELS]), self.risks)


def _distinct(paths: Paths) -> Ints:
    """The first of each set of equal paths, in their order."""
    same = distinct_paths(np.zeros(len(paths), np.int64), paths)
    return np.sort(np.unique(same, return_index=True)[1])
