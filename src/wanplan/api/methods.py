"""Checking what a user asks of a method, and running it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import polars as pl

from wanplan.api.case import Case
from wanplan.api.checks import check_number
from wanplan.flow.ecmp.loads import Igp
from wanplan.flow.ecmp.plan import ecmp_plan, with_proof_of
from wanplan.flow.methods import HEURISTICS
from wanplan.flow.planner import make_plan
from wanplan.flow.setting import Setting
from wanplan.formats.clusters import read_clusters
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import Clustering, Method, Objective, Partitioning, Solver, check_choice
from wanplan.model.errors import InputError
from wanplan.model.gap import EXACT
from wanplan.model.plan import Plan
from wanplan.model.run import Run
from wanplan.model.traffic import Traffic, TrafficClass
from wanplan.model.tuning import MethodOptions, Tuning
from wanplan.model.units import parse_availability, parse_probability
from wanplan.parts.workers import Workers

_PAIRS_TO_LOAD = 60

OWN_OPTIONS: dict[Method, tuple[str, ...]] = {
    "pop": ("parts", "partitioning", "split", "inner"),
    "ncflow": ("cluster_count", "clustering", "iterations", "inner"),
    "fleischer": ("epsilon",),
    "teavar": ("common_availability", "default_failure_probability"),
    "prices": ("fairness_step",),
    "auto": ("fairness_step",),
}


def workers_for(run: Run, workers: int | None, cluster: str | None) -> Workers:
    if workers is not None:
        check_number("number of workers", workers, 1, 1024, whole=True)
        if cluster is not None:
            raise InputError("Work can go to local --workers or to a --cluster, not to both. Give one.")
    return Workers(run.threads.count, workers, cluster)


def objectives_of(method: Method) -> tuple[Objective, ...]:
    if method in HEURISTICS:
        return HEURISTICS[method].objectives
    return tuple(each for each in get_args(Objective) if method != "ecmp" or each != "max-min")


def check_method(method: Method, objective: Objective) -> None:
    check_choice("objective", objective, Objective)
    check_choice("method", method, Method)
    if objective not in ("auto", *objectives_of(method)):
        able = " or ".join(each for each in objectives_of(method) if each != "auto")
        raise InputError(f"{method} cannot plan for {objective}. Give --objective {able}, or another method.")


def tuning_of(options: MethodOptions, case: Case) -> Tuning:
    given: dict[str, Any] = dict(options)
    clustering = given.get("clustering", "modularity")
    if isinstance(clustering, str) and not os.path.lexists(clustering.partition("#")[0]):
        check_choice("clustering or file", clustering, Clustering)
    elif clustering not in get_args(Clustering):
        if isinstance(clustering, Mapping):
            clustering = pl.DataFrame(
                {"node": list(map(str, clustering)), "cluster": list(map(str, clustering.values()))}
            )
        given["clustering"], notes = read_clusters(clustering, case.network, case.options or ReadOptions())
        case.warn(*(note for note in notes if note not in case.warnings))
    if "common_availability" in given:
        given["common_availability"] = parse_availability(given["common_availability"], "The availability")
    if (odds := given.get("default_failure_probability")) is not None:
        given["default_failure_probability"] = parse_probability(odds, "The default failure probability")
    tuning = Tuning(**given)
    check_number("availability", tuning.common_availability, 0.01, 0.999_999_999)
    check_number("number of parts", tuning.parts, 1, 100_000, whole=True)
    check_number("share of extra demands from splitting", tuning.split, 0, 100)
    check_number(
        "cluster count", 1 if tuning.cluster_count is None else tuning.cluster_count, 1, 10**9, whole=True
    )
    check_number("number of iterations", tuning.iterations, 1, 10_000, whole=True)
    check_number("epsilon", tuning.epsilon, 0.001, 0.99)
    check_number("fairness step", tuning.fairness_step, 0.001, 10)
    check_choice("partitioning", tuning.partitioning, Partitioning)
    check_choice("inner solver", tuning.inner, Solver)
    return tuning


def load_kernels(setting: Setting, objective: Objective, *, is_ecmp: bool) -> None:
    """Plan a few of the pairs, with too much traffic, so that no method's time includes loading its code."""
    whole, link = setting.traffic, setting.network.arcs.link
    some = np.unique(
        np.linspace(0, len(whole.source) - 1, min(len(whole.source), _PAIRS_TO_LOAD)).astype(int)
    )
    demand = np.linspace(0.5, 1, len(some)) * setting.network.capacity[link].max()
    if not demand.any():
        return
    traffic = Traffic(
        whole.source[some], whole.target[some], (TrafficClass(1, np.arange(len(some)), demand),), 0.0, 0
    )
    tuning = replace(setting.tuning, parts=2, iterations=2, epsilon=0.9, fairness_step=10.0)
    solvers: list[Solver] = ["lp", "prices"] if setting.method in ("pop", "ncflow") else ["auto"]
    for inner in solvers:
        with Run(1) as run, run.stoppable(1.0):
            small = replace(
                setting, traffic=traffic, tunnels=setting.tunnels.of_pairs(some), gap=0.01, run=run
            )
            igp = Igp.of(setting.network, traffic) if is_ecmp else None
            plan_with(replace(small, tuning=replace(tuning, inner=inner), workers=Workers()), objective, igp)


def plan_with(setting: Setting, objective: Objective, igp: Igp | None) -> tuple[Plan, str]:
    """The plan and its status. With `igp` it is ECMP's, and the solver only gives the bound."""
    run = setting.run
    if igp is None:
        with run.stage("solve"):
            plan = best = make_plan(setting, objective)
    else:
        objective = "min-mlu" if objective == "auto" else objective
        with run.stage("solve"):
            plan = ecmp_plan(igp, setting.network, objective, run.threads)
        with run.stage("bound"):
            best = make_plan(replace(setting, traffic=setting.traffic.merged()), objective)
        plan = with_proof_of(plan, best)
    # A heuristic aims for no gap, and max-min for more than its floor, so these are done when they end.
    runs_its_course = setting.method in HEURISTICS or objective == "max-min"
    if not run.must_stop if runs_its_course else best.gap <= max(setting.gap, EXACT):
        return plan, "solved"
    return plan, "interrupted" if run.interrupted else "time limit" if run.must_stop else "stalled"
