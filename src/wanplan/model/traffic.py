"""Demands as planners take them: one rate for each pair and class."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.demands import Demands


@dataclass(frozen=True, eq=False)
class TrafficClass:
    priority: int
    pairs: Ints
    """Rising indexes into the pairs of `Traffic`."""
    demand: Floats


@dataclass(frozen=True, eq=False)
class Traffic:
    """The pairs of different nodes that ask for something, sorted by source and then by target."""

    source: Ints
    target: Ints
    classes: tuple[TrafficClass, ...]
    """In the order in which they are served."""
    local: float
    """What nodes send to themselves, which needs no link."""
    repeats: int
    """How many rows were added to an earlier one for the same pair and class."""

    @cached_property
    def demand(self) -> Floats:
        """Each pair's sum over its classes."""
        demand = np.zeros(len(self.source))
        for each in self.classes:
            demand[each.pairs] += each.demand
        return demand

    def merged(self) -> "Traffic":
        """As one class."""
        classes = (TrafficClass(1, np.arange(len(self.source)), self.demand),) if self.classes else ()
        return replace(self, classes=classes)

    @staticmethod
    def of(demands: Demands) -> "Traffic":
        local = demands.source == demands.target
        rows = np.flatnonzero(~local & (demands.rate > 0))
        key = demands.source[rows].astype(np.int64) * len(demands.nodes) + demands.target[rows]
        pairs, pair_of_row = _distinct(key)
        rate, classes = demands.rate[rows], []
        priority = np.ones(len(rows), int) if demands.priority is None else demands.priority[rows]
        for number in np.unique(priority).tolist():
            members, member_of_row = _distinct(pair_of_row[priority == number])
            classes.append(
                TrafficClass(number, members, sum_by(member_of_row, rate[priority == number], len(members)))
            )
        source, target = (end.astype(np.int32) for end in np.divmod(pairs, len(demands.nodes)))
        repeats = len(rows) - sum(len(each.pairs) for each in classes)
        return Traffic(source, target, tuple(classes), float(demands.rate[local].sum()), repeats)


def _distinct(values: Ints) -> tuple[Ints, Ints]:
    """The sorted distinct values, and each value's place among them. Sorted input needs no sort."""
    if (values[1:] > values[:-1]).all():
        return values, np.arange(len(values))
    return np.unique(values, return_inverse=True)
