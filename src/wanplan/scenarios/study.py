"""Going through scenarios, and keeping what matters of each."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.load import after_failure, overloaded_count, utilization_of
from wanplan.model.network import Network
from wanplan.model.run import Run
from wanplan.model.traffic import Traffic
from wanplan.scenarios.choosing import Scenario, probability_of
from wanplan.scenarios.responses import Outcome, Response

_SHORT = 1e-6
"""A demand that lacks less than this share of its rate lacks nothing."""
_MOST_FIGURES_KEPT = 500_000
_LOSSES_KEPT = 10
_MOST_HELD = 20_000_000


class Detail(NamedTuple):
    utilization: Floats
    demands: Ints
    """Those that lose most."""
    lost: Floats


class Effect(NamedTuple):
    """What one scenario does, in a form that is small where little changes."""

    figures: dict[str, float | str]
    detail: Detail
    changed: Ints
    """The demands that get less than with nothing down, or are short in one case and not in the other."""
    delivered: Floats
    """For those."""
    cut_off: Ints


@dataclass(eq=False)
class Worst:
    """For each item its worst figure so far, and the scenario that gave it, or -1 for none."""

    figure: Floats
    scenario: Ints = field(init=False)

    def __post_init__(self) -> None:
        self.figure, self.scenario = self.figure.copy(), np.full(len(self.figure), -1)

    def replace(self, items: Ints, figure: Floats, scenario: int) -> None:
        self.figure[items], self.scenario[items] = figure, scenario


class Study:
    """A demand is a pair of one class. They are listed class by class."""

    def __init__(
        self, network: Network, traffic: Traffic, response: Response, normal: Outcome, odds: Floats | None
    ) -> None:
        """`normal` is the outcome with nothing down, and `odds` each circuit's probability of being down."""
        self.network, self.traffic, self.normal = network, traffic, normal
        self.pair = np.concatenate([np.zeros(0, np.int64), *(each.pairs for each in traffic.classes)])
        self.demand = np.concatenate([np.zeros(0), *(each.demand for each in traffic.classes)])
        self.scenarios: list[Scenario] = []
        self.rows: list[dict[str, float | str | None]] = []
        self.utilization = Worst(utilization_of(network, normal.load))
        self.delivered = Worst(normal.delivered)
        self.times_short, self.times_cut_off = np.zeros((2, len(self.demand)), np.int64)
        self._response, self._odds = response, odds
        self._enough = self.demand * (1 - _SHORT)
        self._no_loss = normal.delivered - self.demand * _SHORT
        self._is_whole = normal.delivered >= self._enough
        self._counted: set[tuple[int, ...]] = {()}
        self.examined = None if odds is None else probability_of((), odds)
        """The probability of the states that were looked at, that with nothing down among them."""
        self._availability_change = np.zeros(len(self.demand))
        self._details: list[tuple[float, float, int, Detail]] = []
        self.normal_figures = self._effect(network, normal).figures

    def examine(self, scenarios: Sequence[Scenario], run: Run) -> None:
        """Side by side, until done or until the run must stop. The result does not depend on the threads."""
        seeds = run.random.integers(1 << 62, size=len(scenarios)).tolist()

        def effect_of(number: int) -> Effect | None:
            if run.must_stop:
                return None
            network = after_failure(self.network, scenarios[number].failed(self.network))
            return self._effect(network, self._response(network, Run(1, seeds[number])))

        size = run.threads.count * int(
            np.clip(_MOST_HELD // (len(self.demand) + 1) // run.threads.count, 1, 32)
        )
        for begin in range(0, len(scenarios), size):
            numbers = range(begin, min(begin + size, len(scenarios)))
            for number, effect in zip(numbers, run.threads.map(effect_of, numbers), strict=True):
                if effect is None:
                    return
                self._add(scenarios[number], effect)
            run.report(done=(numbers.stop, len(scenarios)))

    @property
    def availability(self) -> Floats | None:
        """The probability of the examined states in which a demand gets its whole rate."""
        if self.examined is None:
            return None
        return np.clip(self._is_whole * self.examined + self._availability_change, 0, 1)

    @property
    def details(self) -> dict[int, Detail]:
        """Of the worst scenarios, by number, the worst first."""
        return {-number: detail for _, _, number, detail in sorted(self._details, reverse=True)}

    def _effect(self, network: Network, outcome: Outcome) -> Effect:
        utilization, normal, delivered = utilization_of(network, outcome.load), self.normal, outcome.delivered
        loses = delivered < self._no_loss
        changed = np.flatnonzero(loses | ((delivered >= self._enough) != self._is_whole))
        cut_off = np.flatnonzero((normal.routed & ~outcome.routed)[self.pair])
        total, before = float(delivered.sum()), float(normal.delivered.sum())
        figures: dict[str, float | str] = {
            "carried": outcome.carried,
            "max_utilization": float(utilization.max(initial=0.0)),
            "delivered": total,
            "lost": before - total if abs(before - total) > 1e-9 * before else 0.0,
            "cut_off": float(self.demand[cut_off].sum()),
            "overloaded": overloaded_count(utilization),
        }
        losers = np.flatnonzero(loses)
        lost = normal.delivered[losers] - delivered[losers]
        most = np.argpartition(-lost, min(_LOSSES_KEPT, len(lost) - 1))[:_LOSSES_KEPT]
        most = most[np.argsort(-lost[most], kind="stable")]
        detail = Detail(utilization, losers[most], lost[most])
        return Effect(figures | outcome.figures, detail, changed, delivered[changed], cut_off)

    def _add(self, scenario: Scenario, effect: Effect) -> None:
        number, changed, delivered = len(self.scenarios), effect.changed, effect.delivered
        probability = None
        if self._odds is not None and scenario.has_odds:
            probability = probability_of(scenario.circuits, self._odds)
        self.scenarios.append(scenario)
        self.rows.append({**effect.figures, "probability": probability})

        utilization = effect.detail.utilization
        higher = np.flatnonzero(utilization > self.utilization.figure * (1 + 1e-9))
        self.utilization.replace(higher, utilization[higher], number)
        loses = delivered < self._no_loss[changed]
        lower = loses & (delivered < self.delivered.figure[changed])
        self.delivered.replace(changed[lower], delivered[lower], number)
        self.times_short[changed[loses]] += 1
        self.times_cut_off[effect.cut_off] += 1
        if probability is not None and self.examined is not None and scenario.circuits not in self._counted:
            self._counted.add(scenario.circuits)
            self.examined += probability
            gained = 1.0 * (delivered >= self._enough[changed]) - self._is_whole[changed]
            self._availability_change[changed] += probability * gained

        severity = max(float(effect.figures["lost"]), 0.0), float(effect.figures["max_utilization"])
        heapq.heappush(self._details, (*severity, -number, effect.detail))
        if len(self._details) > min(_MOST_FIGURES_KEPT // len(utilization) + 1, 2000):
            heapq.heappop(self._details)
