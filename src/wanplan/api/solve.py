"""`wanplan solve`."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from wanplan.api.checks import check_seed, check_threads, warn
from wanplan.api.solution import Solution
from wanplan.flow.methods import pick_method
from wanplan.flow.objectives import Planner
from wanplan.formats.demands import At, DemandSource, read_for
from wanplan.formats.networks import NetworkSource, read_network
from wanplan.formats.options import ReadOptions
from wanplan.formats.output import input_files
from wanplan.formats.tunnels import TunnelSource, read_tunnels
from wanplan.model.choices import DEFAULT_GAP, DEFAULT_TUNNELS, Method, Metric, Objective, check_choice
from wanplan.model.errors import InputError
from wanplan.model.gap import EXACT
from wanplan.model.run import Progress, Run
from wanplan.model.traffic import Traffic
from wanplan.model.verify import verify
from wanplan.report.tables import PlanTables
from wanplan.tunneling.rules import Rule, arc_lengths, tunnels_for


def solve(
    network: NetworkSource,
    demands: "DemandSource | None" = None,
    *,
    objective: Objective = "auto",
    method: Method = "auto",
    tunnels: TunnelSource = DEFAULT_TUNNELS,
    metric: Metric = "hops",
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    default_capacity: float | str | None = None,
    at: At = None,
    read_options: ReadOptions | None = None,
    threads: int | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Split each demand over tunnels, and prove how far from the best possible the plan is.

    `network` is a path, `"topohub:NAME"`, a dataframe or a networkx graph. `demands` is a path, a dataframe
    or a mapping from (source, target) to Mbit/s, and by default what the network's file holds; `at` picks
    the matrix of a series, as for `read_demands`. `tunnels` is `"disjoint:K"`, `"shortest:K"`, `"any"`, a
    path or a dataframe. The search ends once the gap is at most `gap`. After `time_limit` seconds of it, or
    on Ctrl-C, the best feasible plan so far is returned with its true gap.

    Raises `InputError` for input or options that cannot be used.

    >>> import networkx as nx, wanplan
    >>> plan = wanplan.solve(nx.cycle_graph("abcd"), {("a", "c"): 300}, default_capacity=100)
    >>> plan.objective, round(plan.carried), plan.gap < 0.001
    ('max-flow', 200, True)
    """
    check_choice("objective", objective, Objective)
    check_choice("method", method, Method)
    check_threads(threads)
    _check_numbers(gap, time_limit, seed)
    rule = Rule.parse(tunnels)
    any_path = rule is not None and rule.kind == "any"
    with Run(threads, seed, progress) as run:
        with run.stage("read"):
            net = read_network(network, default_capacity=default_capacity, options=read_options)
            warn(net.warnings)
            asked = read_for(network, demands, net, at, read_options)
            traffic, length = Traffic.of(asked), arc_lengths(net, metric)
            notes = [*asked.warnings, *_notes_on(traffic, asked.origin)]
            warn(notes)
        with run.stage("tunnels"):
            pairs = traffic.source, traffic.target
            if rule:
                offered = rule.find(net, length, *pairs, run.threads)
            else:
                offered = tunnels_for(read_tunnels(tunnels, net, options=read_options), net, length, *pairs)
            if method == "auto":
                method = pick_method(offered, gap, any_path=any_path)
        with run.stoppable(time_limit):
            with run.stage("solve"):
                plan = Planner(net, traffic, offered, any_path, length, method, float(gap), run).plan(
                    objective
                )
                status = _status(plan.gap, gap, run)
            with run.stage("verify"):
                routable = np.diff(offered.first) > 0
                load = verify(net, traffic, routable, plan)
                connected = routable
                if rule is None and not routable.all():
                    connected = np.diff(Rule("any", 1).find(net, length, *pairs, run.threads).first) > 0
    late = []
    if not routable.all():
        late.append(
            f"{(~routable).sum():,} of {len(routable):,} pairs have no tunnel; their demand is not carried."
        )
    if status != "solved":
        late.append(f"Stopped at a gap of {plan.gap:.3%}, not the {gap:.3%} asked for: {status}.")
    warn(late)
    tables = PlanTables(net, traffic, plan, load, routable, connected, classed=asked.priority is not None)
    covers = "all paths" if any_path else "these tunnels"
    inputs = input_files(network, demands, tunnels, options=read_options)
    return Solution(tables, method, status, covers, run.seconds, (*net.warnings, *notes, *late), inputs)


def _check_numbers(gap: object, time_limit: object, seed: object) -> None:
    if not (isinstance(gap, Real) and 0 <= float(gap) < 1):
        raise InputError(f"Cannot aim for a gap of {gap!r}. Give a share from 0 to under 1; 0.001 is 0.1%.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"Cannot use a time limit of {time_limit!r}. Give a number of seconds, 0 or more.")
    check_seed(seed)


def _notes_on(traffic: Traffic, origin: str) -> list[str]:
    notes = []
    if traffic.repeats:
        notes.append(f"{origin}: rows that repeat a pair are added to it ({traffic.repeats:,} of them).")
    if traffic.local:
        notes.append(
            f"{origin}: {traffic.local:g} Mbit/s from nodes to themselves needs no link and is not counted."
        )
    return notes


def _status(reached: float, wanted: float, run: Run) -> str:
    if reached <= max(wanted, EXACT):
        return "solved"
    if run.interrupted:
        return "interrupted"
    return "time limit" if run.must_stop else "stalled"
