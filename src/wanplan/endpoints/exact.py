"""A few flows, placed by a MILP. Where each takes much of a link, rounding can miss the packing that fits."""

from dataclasses import dataclass

import numpy as np

from wanplan.endpoints.last_pass import filled
from wanplan.endpoints.placement import WAITING, Placement
from wanplan.endpoints.sites import Task
from wanplan.model.arrays import Floats, Ints, owners_of
from wanplan.model.paths import Paths, end_to_end
from wanplan.tunneling.editing import distinct_paths, including

_MOST_CHOICES, _MOST_NODES = 600, 200
_MOST_TO_SHORTEN = 150


def exactly_placed(
    task: Task, start: Placement, room: Floats, best: Placement, seen: Placement, *, is_enough: bool
) -> Placement:
    """The better of `best` and the MILP's answer, which may take the paths of `best` and `seen` as well.

    First it carries the most, unless `best` `is_enough`, and then it takes the shortest paths.
    """
    flows, waiting = start.flows, np.flatnonzero(start.choice == WAITING)
    if len(waiting) > _MOST_CHOICES or task.run.must_stop:
        return best
    tunnels, new = task.routes.tunnels, slice(len(start.pair), None)
    pair = np.append(best.pair[new], seen.pair[new])
    paths = end_to_end([each.paths.take(np.arange(len(each.pair))[new]) for each in (best, seen)])
    distinct = np.unique(distinct_paths(pair, paths))
    tunnels, _ = including(tunnels, pair[distinct], paths.take(distinct))
    path, first = tunnels.paths_of(np.searchsorted(flows.first, waiting, "right") - 1)
    choices = _Choices(
        task, start, room, waiting[owners_of(first)], tunnels.pair[path], tunnels.paths.take(path)
    )
    if not is_enough and 0 < len(path) <= _MOST_CHOICES and choices.rate.any():
        trial = choices.cheapest(-choices.rate, 0.0)
        best = trial if trial and trial.carried() > best.carried() * (1 + 1e-12) else best
    if task.wants_short and len(tunnels.paths) > len(tunnels) and 0 < len(path) <= _MOST_TO_SHORTEN:
        cost = choices.rate * choices.paths.total(task.routes.length)
        trial = choices.cheapest(cost, best.carried() - start.carried()) if cost.any() else None
        if trial and trial.carried() >= best.carried() * (1 - 1e-12):
            lengths = [each.rates() @ each.paths.total(task.routes.length) for each in (trial, best)]
            best = trial if lengths[0] < lengths[1] * (1 - 1e-9) else best
    return best


@dataclass(frozen=True, eq=False)
class _Choices:
    """Each is a flow, with a path that it could take."""

    task: Task
    start: Placement
    room: Floats
    flow: Ints
    pair: Ints
    paths: Paths

    @property
    def rate(self) -> Floats:
        return self.start.flows.rate[self.flow]

    def cheapest(self, cost: Floats, least_rate: float) -> Placement | None:
        from wanplan.flow.builder import Builder  # large runs should not wait for HiGHS to load
        from wanplan.flow.highs import minimize

        paths, rate, capacity, builder = self.paths, self.rate, self.task.capacity, Builder()
        spare, owner = np.maximum(self.room - self.start.load(len(capacity)), 0), owners_of(paths.start)
        is_taken = builder.columns(cost / np.abs(cost).mean(), rate <= paths.least(spare), whole=True)
        arcs = builder.rows(high=spare / np.maximum(capacity, 1e-300))
        builder.put(arcs[paths.arcs], is_taken[owner], rate[owner] / capacity[paths.arcs])
        flows, number = np.unique(self.flow, return_inverse=True)
        builder.put(builder.rows(high=np.ones(len(flows)))[number], is_taken, 1.0)
        builder.put(builder.rows(least_rate / rate.mean() * (1 - 1e-12)), is_taken, rate / rate.mean())
        answer = minimize(builder.program(), self.task.run, most_nodes=_MOST_NODES)
        chosen = np.flatnonzero(answer.values > 0.5)
        spare -= paths.take(chosen).load(rate[chosen], len(spare))
        if not answer.is_feasible or (spare < -1e-8 * capacity).any():
            return None
        trial = self.start.copy().with_paths(self.pair[chosen], paths.take(chosen))
        trial.choice[self.flow[chosen]] = len(self.start.pair) + np.arange(len(chosen))
        return filled(trial, self.task.routes, np.maximum(spare, 0))
