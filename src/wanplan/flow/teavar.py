"""TEAVAR*, from appendix A.5 of the NCFlow thesis: the flow that can be promised with a given probability.

It reserves so that the conditional value at risk of the total loss is least. Each pair is then promised what
it keeps in the best scenarios that together have that probability.
"""

import numpy as np

from wanplan.flow.problem import Flow, Problem, Routing
from wanplan.flow.repair import routing_of
from wanplan.flow.setting import Setting
from wanplan.model.arrays import Bools, Floats, owners_of, sum_by
from wanplan.model.errors import InputError
from wanplan.model.paths import Tunnels
from wanplan.model.risks import Risks, likeliest_states, risks_of, stated_odds
from wanplan.tunneling.rules import DEFAULT_RULE

_MOST_CELLS = 20_000_000
"""Scenarios times tunnels."""


def solve_by_teavar(problem: Problem, setting: Setting) -> Routing:
    from wanplan.flow.builder import Builder  # other methods should not wait for HiGHS to load
    from wanplan.flow.highs import minimize

    tunnels, demand, wanted = problem.tunnels, problem.demand, setting.tuning.common_availability
    if problem.graph is not None:
        finder = DEFAULT_RULE.finder(problem.graph, problem.length, setting.run.threads)
        tunnels = finder(tunnels.source, tunnels.target, DEFAULT_RULE.count)
    chance, is_up = _scenarios(_risks(setting), tunnels, wanted)
    paths, builder, weight = tunnels.paths, Builder(), demand / demand.sum()
    owner = owners_of(paths.start)
    share = builder.columns(1e-6 * weight[tunnels.pair] * paths.total(problem.length), 1.0)
    arcs = builder.rows(high=np.ones(len(problem.capacity)))
    builder.put(arcs[paths.arcs], share[owner], demand[tunnels.pair[owner]] / problem.capacity[paths.arcs])
    at_risk = builder.columns((chance.sum() - wanted) / (1 - wanted))
    totals = builder.rows(np.zeros(len(chance)))
    builder.put(totals, builder.columns(chance / (1 - wanted)), 1.0)
    builder.put(totals, at_risk, 1.0)
    for pair in range(len(tunnels)):  # scenarios that look the same to a pair share its column of loss
        own = slice(*tunnels.first[pair : pair + 2])
        states, state = np.unique(is_up[:, own], axis=0, return_inverse=True)
        loss, rows = builder.columns(np.zeros(len(states))), builder.rows(np.ones(len(states)))
        builder.put(rows[:, None], share[own], states)
        builder.put(rows, loss, 1.0)
        builder.put(totals, loss[state], -weight[pair])
    answer = minimize(builder.program(), setting.run)
    reserved = np.maximum(answer.values[share], 0) * demand[tunnels.pair] * answer.optimal
    reserved /= max((paths.load(reserved, len(arcs)) / problem.capacity).max(), 1.0)

    left = np.add.reduceat(is_up * reserved, tunnels.first[:-1], axis=1)
    order = np.argsort(-left, axis=0)
    crossing = (chance[order].cumsum(axis=0) >= wanted).argmax(axis=0)
    promised = np.minimum(np.take_along_axis(left, order, 0)[crossing, np.arange(len(demand))], demand)
    total = sum_by(tunnels.pair, reserved, len(demand))
    rate = reserved * np.divide(promised, total, out=np.zeros(len(total)), where=total > 0)[tunnels.pair]
    setting.run.figures |= {"scenarios": len(chance), "reserved": float(reserved.sum())}
    flow = Flow.on(tunnels, demand, paths.total(problem.length), rate)
    return routing_of(problem, tunnels, flow, paths.load(rate, len(arcs)))


def _risks(setting: Setting) -> Risks:
    network, default = setting.network, setting.tuning.default_failure_probability
    odds = stated_odds(network)
    if default is None and np.isnan(odds).any():
        raise InputError(
            f"{network.origin}: teavar needs each link's failure_probability. "
            "Add that column, or give --default-failure-probability; the thesis uses 0.004."
        )
    return risks_of(network, np.nan_to_num(odds, nan=default or 0.0), {})


def _scenarios(risks: Risks, tunnels: Tunnels, wanted: float) -> tuple[Floats, Bools]:
    """The likeliest, until they leave out half of the risk that is allowed. Also the tunnels that are up."""
    chances, states, covered = [], [], 0.0
    for chance, events in likeliest_states(risks.odds):
        chances.append(chance)
        states.append(events)
        if (covered := covered + chance) >= 1 - (1 - wanted) / 2:
            break
        if len(states) * max(len(tunnels.paths), 100) > _MOST_CELLS:
            raise InputError(
                f"teavar is past its limit of {_MOST_CELLS:,} scenarios times tunnels. "
                "Use a smaller network, fewer tunnels or a lower --common-availability."
            )
    return np.array(chances), np.array([~tunnels.paths.crossing(risks.arcs_down(each)) for each in states])
