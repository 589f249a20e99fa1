"""One class after another, each on the capacity that those above it have left."""

import numpy as np

from wanplan.flow.fair.solver import solve_fairly
from wanplan.flow.methods import HEURISTICS, solve_problem
from wanplan.flow.problem import Goal, Problem, Routing, Start
from wanplan.flow.setting import FULL, Setting
from wanplan.flow.tidy import shorten
from wanplan.model.arrays import Bools, Floats, Ints, sum_by
from wanplan.model.choices import Objective
from wanplan.model.gap import without_rounding
from wanplan.model.paths import Tunnels
from wanplan.model.plan import ClassPlan, Plan
from wanplan.tunneling.editing import carried_over, surviving
from wanplan.tunneling.graph import graph_of
from wanplan.tunneling.rules import ANY_PATH


def class_by_class(setting: Setting, objective: Objective) -> Plan:
    link = setting.network.arcs.link
    capacity = setting.network.capacity[link]
    spare, price = capacity - setting.network.background[link], np.zeros(len(link))
    classes: list[ClassPlan] = []
    for number, asked in enumerate(setting.traffic.classes):
        if classes:
            spare = spare - classes[-1].paths.load(classes[-1].rate, len(spare))
        room = np.where(spare > FULL * capacity, spare, 0.0)
        offered, full = setting.tunnels.of_pairs(asked.pairs), (room == 0) & (capacity > 0)
        classes.append(_serve(setting, objective, number, offered, room, full))
        price = np.maximum(price, classes[-1].price)
        if objective == "max-flow" and full.any():
            price = np.maximum(price, full * _worth_of_full_arcs(offered, classes[-1].price, full))
    return plan_of(objective, classes, price)


def plan_of(objective: Objective, classes: list[ClassPlan], price: Floats) -> Plan:
    figures = np.array([(each.value, each.bound) for each in classes]).reshape(-1, 2)
    value, bound = figures.sum(axis=0) if objective == "max-flow" else figures.min(axis=0, initial=1.0)
    if objective == "max-min":  # later classes' floors say little of the plan, being what the first leaves
        value, bound = figures[0] if len(figures) else (0.0, 0.0)
    return Plan(objective, tuple(classes), price, float(value), float(bound))


def _serve(
    setting: Setting, objective: Objective, number: int, offered: Tunnels, room: Floats, full: Bools
) -> ClassPlan:
    asked, earlier = setting.traffic.classes[number], setting.earlier
    graph = graph_of(setting.network, room > 0) if setting.any_path else None
    tunnels, before = offered, None
    if full.any():
        finder = ANY_PATH.finder(graph, setting.length, setting.run.threads) if graph else None
        tunnels, before = surviving(offered, room > 0, finder)
    members = np.flatnonzero(np.diff(tunnels.first))
    routable = np.count_nonzero(np.diff(offered.first))
    if not len(members) or (objective == "concurrent" and len(members) < routable):
        return setting.nothing(float(objective == "concurrent" and not routable))
    start = None
    if earlier is not None:
        rate = earlier.rate[number]
        if offered.paths is not setting.tunnels.paths:
            rate = rate[setting.tunnels.paths_of(asked.pairs)[0]]
        if objective == "concurrent":  # it is solved for the whole demand, and scaled down afterwards
            served = sum_by(offered.pair, rate, len(offered))
            rate = rate * (asked.demand / np.where(served > 0, served, 1.0))[offered.pair]
        price = earlier.price[number] * (room > 0) if earlier.objective == objective else None
        start = Start(rate if before is None else carried_over(rate, before), price, earlier.stay)
    # Under concurrent flow a higher class stays balanced: one full link could shut out all below it.
    may_fill = objective == "concurrent" and number + 1 == len(setting.traffic.classes)
    problem = Problem(
        goal=Goal.MOST_FLOW if objective == "max-flow" else Goal.LEAST_UTILIZATION,
        tunnels=tunnels.of_pairs(members),
        demand=asked.demand[members],
        capacity=np.where(room > 0, room, room.max()),
        background=np.zeros(len(room)),
        length=setting.length,
        gap=setting.gap,
        graph=graph,
        good_enough=setting.good_enough if may_fill else -np.inf,
        start=start,
    )
    if objective == "max-min":
        routing, proof = solve_fairly(problem, setting)
        return _class_plan(
            routing, members, 1.0, routing.value, without_rounding(proof.bound, routing.value), proof.price
        )
    return _solve(setting, problem, members, may_fill=may_fill)


def _solve(setting: Setting, problem: Problem, members: Ints, *, may_fill: bool) -> ClassPlan:
    routing, proof = solve_problem(problem, setting)
    value, bound, scale = routing.value, proof.bound, 1.0
    if not problem.may_drop:
        value = scale = 1 / max(routing.value, 1.0)
        bound = 1 / max(proof.bound, 1.0)
        if value == 1 and may_fill and problem.start is None and setting.method not in HEURISTICS:
            # It all fits, so every plan that fits is as good: take the short tunnels that have room.
            shorten(routing, problem.capacity)
    return _class_plan(routing, members, scale, value, without_rounding(bound, value), proof.price)


def _class_plan(
    routing: Routing, members: Ints, scale: float, value: float, bound: float, price: Floats
) -> ClassPlan:
    used = np.flatnonzero(routing.flow.rate)
    paths, rate = routing.tunnels.paths.take(used), routing.flow.rate[used] * scale
    return ClassPlan(members[routing.tunnels.pair[used]], paths, rate, value, bound, price)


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
