"""Each objective and its classes, in terms of the two problems that methods solve."""

from dataclasses import dataclass, replace

import numpy as np

from wanplan.flow.methods import solve_problem
from wanplan.flow.problem import Goal, Problem, Proof, Routing
from wanplan.flow.tidy import shorten
from wanplan.model.arrays import Bools, Floats, Ints, starts_of
from wanplan.model.choices import Method, Objective
from wanplan.model.compiled import inner_kernel
from wanplan.model.network import Network
from wanplan.model.paths import Tunnels
from wanplan.model.plan import ClassPlan, Plan
from wanplan.model.run import Run
from wanplan.model.traffic import Traffic, TrafficClass
from wanplan.tunneling.disjoint import disjoint_paths
from wanplan.tunneling.graph import graph_of
from wanplan.tunneling.search import search_tunnels

_FULL = 1e-9
"""An arc with no more than this share of its capacity to spare is full."""


@dataclass(frozen=True, eq=False)
class Planner:
    network: Network
    traffic: Traffic
    tunnels: Tunnels
    """For the pairs of `traffic`, over links that have capacity."""
    any_path: bool
    length: Floats
    method: Method
    gap: float
    run: Run

    def plan(self, objective: Objective) -> Plan:
        if objective == "min-mlu":
            return self._share_out(*self._balance(self.gap, np.inf))
        if objective != "auto":
            return self._all_classes_whole(objective) or self._class_by_class(objective)
        with self.run.share_of_time(0.5):
            for gap in (self.gap, self.gap / 30):  # look closer only where it is a near thing
                pairs, routing, proof = self._balance(gap, 1 + _FULL)
                if (routing.value if routing else proof.bound) <= 1 + _FULL:
                    return self._share_out(pairs, routing, proof)
                if proof.bound > 1 + _FULL:
                    break
        return self._class_by_class("max-flow")

    def _all_classes_whole(self, objective: Objective) -> Plan | None:
        """Where several classes fit together, a plan in which none stands in another's way."""
        if len(self.traffic.classes) < 2:
            return None
        with self.run.share_of_time(0.5):
            pairs, routing, proof = self._balance(self.gap, 1 + _FULL, self._good_enough)
        if routing is None or routing.value > 1 + _FULL:
            return None
        shorten(routing, (self.network.capacity - self.network.background)[self.network.arcs.link])
        classes = self._share_out(pairs, routing, proof).classes
        values = [float(each.rate.sum()) if objective == "max-flow" else 1.0 for each in classes]
        whole = [replace(each, value=value, bound=value) for each, value in zip(classes, values, strict=True)]
        return _plan_of(objective, whole, np.zeros(len(proof.price)))

    @property
    def _good_enough(self) -> float:
        """Any utilization up to 1 will do, but the exact method goes on to find the short tunnels."""
        return -np.inf if self.method == "lp" else 1.0

    def _balance(
        self, gap: float, give_up_above: float, good_enough: float = -np.inf
    ) -> tuple[Ints, Routing | None, Proof]:
        """All classes at once: everything is routed, so none can crowd out another."""
        link = self.network.arcs.link
        up = self.network.capacity[link] > 0
        capacity = np.where(up, self.network.capacity[link], self.network.capacity.max(initial=0.0) or 1.0)
        background = np.where(up, self.network.background[link], 0.0)
        demand = np.zeros(len(self.tunnels))
        for each in self.traffic.classes:
            demand[each.pairs] += each.demand
        pairs = np.flatnonzero(np.diff(self.tunnels.first))
        if not len(pairs):
            return pairs, None, Proof(np.zeros(len(up)), float((background / capacity).max(initial=0.0)))
        graph = graph_of(self.network, up) if self.any_path else None
        tunnels, goal = self.tunnels.of_pairs(pairs), Goal.LEAST_UTILIZATION
        problem = Problem(
            goal, tunnels, demand[pairs], capacity, background, self.length, gap, graph, give_up_above
        )
        return pairs, *solve_problem(replace(problem, good_enough=good_enough), self.method, self.run)

    def _share_out(self, pairs: Ints, routing: Routing | None, proof: Proof) -> Plan:
        """Divide each pair's tunnels among its classes, the shortest to the highest."""
        if routing is None:
            idle = tuple(self._nothing(proof.bound) for _ in self.traffic.classes)
            return Plan("min-mlu", idle, proof.price, proof.bound, proof.bound)
        used = np.flatnonzero(routing.flow.rate)
        owner = pairs[routing.tunnels.pair[used]]
        if len(self.traffic.classes) > 1:
            used = used[np.lexsort((routing.flow.length[used], owner))]
        first = starts_of(np.bincount(owner, minlength=len(self.tunnels)))
        left, classes, bound = routing.flow.rate[used], [], min(proof.bound, routing.value)
        for each in self.traffic.classes:
            rate = np.zeros(len(left))
            _take_in_order(first, each.pairs, each.demand, left, rate)
            taken = np.flatnonzero(rate)
            member, paths = np.searchsorted(each.pairs, owner[taken]), routing.tunnels.paths.take(used[taken])
            classes.append(ClassPlan(member, paths, rate[taken], routing.value, bound))
        return Plan("min-mlu", tuple(classes), proof.price, routing.value, bound)

    def _class_by_class(self, objective: Objective) -> Plan:
        link = self.network.arcs.link
        capacity = self.network.capacity[link]
        spare, price, classes = capacity - self.network.background[link], np.zeros(len(link)), []
        for each in self.traffic.classes:
            plan, own_price = self._serve(objective, each, np.where(spare > _FULL * capacity, spare, 0.0))
            spare = spare - plan.paths.load(plan.rate, len(spare))
            price = np.maximum(price, own_price)
            classes.append(plan)
        return _plan_of(objective, classes, price)

    def _serve(self, objective: Objective, asked: TrafficClass, spare: Floats) -> tuple[ClassPlan, Floats]:
        """One class on the capacity that is left, and its prices."""
        offered = tunnels = self.tunnels.of_pairs(asked.pairs)
        graph = graph_of(self.network, spare > 0) if self.any_path else None
        full = (spare == 0) & (self.network.capacity[self.network.arcs.link] > 0)
        if full.any() and graph is None:
            tunnels = offered.keep(offered.paths.least(spare) > 0)
        elif full.any() and graph is not None:
            ends = offered.source, offered.target
            tunnels = search_tunnels(disjoint_paths, 1, graph, self.length, *ends, self.run.threads)
        members = np.flatnonzero(np.diff(tunnels.first))
        routable = np.count_nonzero(np.diff(offered.first))
        if not len(members) or (objective == "concurrent" and len(members) < routable):
            plan, price = (
                self._nothing(float(objective == "concurrent" and not routable)),
                np.zeros(len(spare)),
            )
        else:
            goal = Goal.MOST_FLOW if objective == "max-flow" else Goal.LEAST_UTILIZATION
            capacity, demand = np.where(spare > 0, spare, spare.max()), asked.demand[members]
            tunnels = tunnels.of_pairs(members)
            problem = Problem(
                goal, tunnels, demand, capacity, np.zeros(len(spare)), self.length, self.gap, graph
            )
            plan, price = self._solve_class(problem, members, is_last=asked is self.traffic.classes[-1])
        if objective == "max-flow" and full.any():
            price = np.where(full, _worth_of_full_arcs(offered, price, full), price)
        return plan, price

    def _solve_class(self, problem: Problem, members: Ints, *, is_last: bool) -> tuple[ClassPlan, Floats]:
        # Under concurrent flow a higher class stays balanced: one full link could shut out all below it.
        if not problem.may_drop and is_last:
            problem = replace(problem, good_enough=self._good_enough)
        routing, proof = solve_problem(problem, self.method, self.run)
        value, bound, scale = routing.value, proof.bound, 1.0
        if not problem.may_drop:
            value = scale = 1 / max(routing.value, 1.0)
            bound = 1 / max(proof.bound, 1.0)
            if value == 1 and is_last:
                # It all fits, so every plan that fits is as good: take the short tunnels that have room.
                shorten(routing, problem.capacity)
        used = np.flatnonzero(routing.flow.rate)
        paths, rate = routing.tunnels.paths.take(used), routing.flow.rate[used] * scale
        return ClassPlan(
            members[routing.tunnels.pair[used]], paths, rate, value, max(bound, value)
        ), proof.price

    def _nothing(self, value: float) -> ClassPlan:
        none = np.zeros(0, np.int64)
        return ClassPlan(none, self.tunnels.paths.take(none), np.zeros(0), value, value)


def _plan_of(objective: Objective, classes: list[ClassPlan], price: Floats) -> Plan:
    figures = np.array([(each.value, each.bound) for each in classes]).reshape(-1, 2)
    value, bound = figures.sum(axis=0) if objective == "max-flow" else figures.min(axis=0, initial=1.0)
    return Plan(objective, tuple(classes), price, float(value), float(bound))


def _worth_of_full_arcs(tunnels: Tunnels, price: Floats, full: Bools) -> Floats:
    """For arcs that a class found full, the most that a tunnel across one would gain from a unit of room."""
    cost = tunnels.paths.total(price)
    blocked = tunnels.paths.total(full.astype(np.float64)) > 0
    going_rate = np.ones(len(tunnels))
    np.minimum.at(going_rate, tunnels.pair[~blocked], cost[~blocked])
    gain = going_rate[tunnels.pair] - cost
    gaining = np.flatnonzero(blocked & (gain > 0))
    paths, worth = tunnels.paths.take(gaining), np.zeros(len(price))
    np.maximum.at(worth, paths.arcs, np.repeat(gain[gaining], np.diff(paths.start)))
    return worth


@inner_kernel
def _take_in_order(first: Ints, pairs: Ints, demand: Floats, left: Floats, taken: Floats) -> None:
    for member in range(len(pairs)):
        wanted = demand[member]
        for path in range(first[pairs[member]], first[pairs[member] + 1]):
            if wanted > 1e-12 * demand[member]:
                is_last = path + 1 == first[pairs[member] + 1]  # it takes any rounding error too
                taken[path] = wanted if is_last else min(wanted, left[path])
                left[path] = max(left[path] - taken[path], 0.0)
                wanted -= taken[path]
