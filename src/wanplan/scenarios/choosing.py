"""Which failures to examine, and how likely each is."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from wanplan.model.arrays import Bools, Floats
from wanplan.model.choices import ScenarioKind
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.risks import likeliest_states, stated_odds

MOST_SCENARIOS = 1_000_000


@dataclass(frozen=True, slots=True)
class Scenario:
    circuits: tuple[int, ...]
    """Rising."""
    name: str | None = None
    """Where it is more than its links."""
    has_odds: bool = True
    """A node or a risk group fails for a reason of its own, whose probability no link states."""

    def failed(self, network: Network) -> Bools:
        down = np.zeros(len(network.links), bool)
        down[list(self.circuits)] = True
        return down[network.circuit]


def scenario_of(network: Network, failed: Bools, name: str | None, *, has_odds: bool = True) -> Scenario:
    return Scenario(tuple(np.unique(network.circuit[failed]).tolist()), name, has_odds)


def scenarios_of_kind(
    network: Network, kind: ScenarioKind, least: float, already_down: Bools
) -> list[Scenario]:
    """`least` is the probability that a `likely` scenario must reach."""
    circuits = np.unique(network.circuit[~already_down]).tolist()
    if kind == "links":
        return [Scenario((circuit,)) for circuit in circuits]
    if kind == "link-pairs":
        check_count(math.comb(len(circuits), 2))
        return [Scenario(pair) for pair in combinations(circuits, 2)]
    if kind == "likely":
        odds = circuit_odds(network, already_down)
        if odds is None:
            raise InputError(
                f"{network.origin} states no failure probabilities. "
                "Add a failure_probability column, or choose other --scenarios."
            )
        return [
            Scenario(state)
            for state in sorted(_likely_states(odds, least), key=lambda each: (len(each), each))
            if state
        ]
    members: dict[str, set[int]] = defaultdict(set)
    if kind == "nodes":
        members = {name: set() for name in network.nodes}
    for link in np.flatnonzero(~already_down):
        ends = network.nodes[network.source[link]], network.nodes[network.target[link]]
        for name in ends if kind == "nodes" else network.risk_groups[link]:
            members[name].add(int(network.circuit[link]))
    if not members:
        raise InputError(
            f"{network.origin} has no risk groups. Add a risk_group column, or choose other scenarios."
        )
    prefix = "node" if kind == "nodes" else "group"
    return [Scenario(tuple(sorted(own)), f"{prefix}:{name}", has_odds=False) for name, own in members.items()]


def circuit_odds(network: Network, already_down: Bools) -> Floats | None:
    """Each circuit's probability of being down: the higher of its directions', or 0 where none is stated."""
    if np.isnan(network.failure_probability).all():
        return None
    odds = np.nan_to_num(stated_odds(network))
    odds[network.circuit[already_down]] = 0.0
    return odds


def probability_of(circuits: Sequence[int], odds: Floats) -> float:
    """That these are down and all others are up, if links fail independently."""
    factors = 1 - odds
    factors[list(circuits)] = odds[list(circuits)]
    return float(factors.prod())


def check_count(count: int) -> None:
    if count > MOST_SCENARIOS:
        raise InputError(
            f"That is past the limit of {MOST_SCENARIOS:,} scenarios. "
            "Give a higher --min-probability, or list the scenarios in a file."
        )


def _likely_states(odds: Floats, least: float) -> Iterator[tuple[int, ...]]:
    for count, (probability, state) in enumerate(likeliest_states(odds)):
        if probability < least * (1 - 1e-12):
            return
        check_count(count)
        yield tuple(sorted(state))
