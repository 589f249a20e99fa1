"""Starting from an earlier assignment, and moving few flows."""

from dataclasses import dataclass, replace

import numpy as np

from wanplan.endpoints.groups import Flows
from wanplan.endpoints.last_pass import straightened
from wanplan.endpoints.placement import WAITING, Placement
from wanplan.endpoints.rounding import SITE_SHARE, placed, spare_of
from wanplan.endpoints.routes import Routes
from wanplan.endpoints.sites import Task, plan_sites
from wanplan.model.arrays import Bools, Floats, Ints, sum_by
from wanplan.model.compiled import inner_kernel
from wanplan.model.endpoint_flows import UNCARRIED, EarlierTunnels
from wanplan.model.gap import EXACT, gap_between
from wanplan.model.paths import Paths
from wanplan.model.plan import Rates
from wanplan.tunneling.editing import distinct_paths, laid_on, numbers_in, with_paths_of

_LOOSEST, _FEW_ROUNDS = 0.05, 3


@dataclass(frozen=True, eq=False)
class Kept:
    """One class, on those of its earlier tunnels that it may still take."""

    placement: Placement
    was_uncarried: Bools


def kept_of(flows: Flows, routes: Routes, earlier: EarlierTunnels, tunnel: Ints, *, may_add: bool) -> Kept:
    """`tunnel` is each flow's earlier one. Without `may_add`, only the tunnels of `routes` are kept."""
    nodes = len(routes.graph.out_start) - 1
    own, wanted = (each.source.astype(np.int64) * nodes + each.target for each in (flows, earlier))
    usable = np.flatnonzero(np.isin(wanted, own) & routes.limits.allow(earlier.paths))
    pair = np.searchsorted(own, wanted[usable])
    if not may_add:
        is_offered = numbers_in(routes.tunnels, pair, earlier.paths.take(usable)) >= 0
        usable, pair = usable[is_offered], pair[is_offered]
    number = np.full(len(wanted) + 3, WAITING, np.int32)  # the marks for no tunnel index from the end
    number[usable] = np.arange(len(usable))
    return Kept(Placement(flows, pair, earlier.paths.take(usable), number[tunnel]), tunnel == UNCARRIED)


def repaired(task: Task, kept: Kept, room: Floats, held: Floats, bound: float) -> Placement:
    """Flows stay where they fit. The others take spare capacity, and then what lower classes have `held`.

    Flows that were not carried before take only spare capacity, and only if the class is short of its gap.
    """
    placement = kept.placement.copy()
    _release(placement, placement.paths, room - placement.load(len(room)), 1e-9 * task.capacity)
    placement.rest(kept.was_uncarried)
    placement = _topped_up(task, placement, room - held, bound)
    if held.any():
        placement = _topped_up(task, placement, room, bound)
    placement.wake()
    is_short = _may_all_fit(placement, bound) or gap_between(placement.carried(), bound) > task.gap
    if is_short and kept.was_uncarried.any():
        placement = _topped_up(task, placement, room - held, bound)
    return placement


def _topped_up(task: Task, placement: Placement, room: Floats, bound: float) -> Placement:
    """The gap is a share of the whole class, so a small addition need not be as exact."""
    if not (placement.choice == WAITING).any():
        return placement
    most = min(float(placement.waiting().sum()), bound - placement.carried())
    gap = task.gap * SITE_SHARE * bound / most if most > 0 else np.inf
    task = replace(task, gap=max(min(gap, _LOOSEST), task.gap))
    if _may_all_fit(placement, bound):
        return placed(task, placement, room)[0]
    return placed(task, placement, room, _FEW_ROUNDS)[0]


def _may_all_fit(placement: Placement, bound: float) -> bool:
    return bool(bound >= placement.flows.rate.sum() * (1 - EXACT))


def improved(task: Task, placement: Placement, room: Floats, bound: float) -> Placement:
    """Move flows where that carries more than the gap forgives, or gives them a much better path."""
    carried = placement.carried()
    if gap_between(carried, bound) > task.gap and not task.run.must_stop:
        trial = _rearranged(task, placement, room)
        if trial.carried() - carried > task.gap * bound * SITE_SHARE:
            placement = trial
    return straightened(placement, task.routes, spare_of(placement, room))


def _rearranged(task: Task, placement: Placement, room: Floats) -> Placement:
    """Release what the site plan that moves least would move, and place it anew."""
    flows, same = placement.flows, distinct_paths(placement.pair, placement.paths)
    trial = replace(placement, choice=np.append(same, WAITING).astype(np.int32)[placement.choice])
    rate = trial.rates()
    used = np.flatnonzero(rate)
    before = Rates(trial.pair[used], trial.paths.take(used), rate[used])
    demand = sum_by(trial.pair, rate, len(flows.source)) + trial.waiting()
    after = plan_sites(task, demand, room, task.gap * (1 - SITE_SHARE), before).shares
    tunnels = with_paths_of(task.routes.tunnels, [before])
    granted = np.zeros(len(rate))
    granted[used] = laid_on(tunnels, after)[numbers_in(tunnels, before.pair, before.paths)]
    alone = Paths(np.arange(len(rate) + 1), np.arange(len(rate)))  # each path's share is its one limit
    _release(trial, alone, granted - rate, 1e-6 * rate)
    return placed(task, trial, room)[0]


def _release(placement: Placement, limits: Paths, spare: Floats, tolerance: Floats) -> None:
    """Take few flows off their paths, so that no limit is overdrawn. `limits` lists those of each path."""
    spare = spare + tolerance
    if (spare >= 0).all():
        return
    is_over = np.append(limits.crossing(spare < 0), False)
    flows = np.flatnonzero(is_over[placement.choice])
    flows = flows[np.argsort(placement.flows.rate[flows])]
    _release_flows(flows, placement.flows.rate, placement.choice, limits.start, limits.arcs, spare)


@inner_kernel
def _release_flows(flows: Ints, rate: Floats, choice: Ints, start: Ints, arcs: Ints, spare: Floats) -> None:
    """From the largest down while none takes off too much, and then from the smallest up."""
    for step in range(2 * len(flows)):
        is_falling = step < len(flows)
        flow = flows[len(flows) - 1 - step] if is_falling else flows[step - len(flows)]
        if choice[flow] == WAITING or rate[flow] == 0:
            continue
        path, excess = arcs[start[choice[flow]] : start[choice[flow] + 1]], 0.0
        for arc in path:
            excess = max(excess, -spare[arc])
        if excess > 0 and (rate[flow] <= excess or not is_falling):
            choice[flow] = WAITING
            for arc in path:
                spare[arc] += rate[flow]
