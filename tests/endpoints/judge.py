"""Random flows, and checks on an assignment that share no code with the package."""

import itertools
import math
from collections import defaultdict

import networkx as nx
import numpy as np
import polars as pl
from scipy.optimize import linprog

from tests.oracle import graph_of, random_case, walk


def flows_of(*rows):
    """Each is source, target, rate and maybe class."""
    rows = [(f"f{at}", *row, 1)[:5] for at, row in enumerate(rows)]
    schema = {
        "flow": pl.String,
        "source": pl.String,
        "target": pl.String,
        "rate": pl.Float64,
        "class": pl.Int64,
    }
    return pl.DataFrame(rows, schema, orient="row")


def random_flows(seed, count, classes=3, total=900.0):
    links, demands = random_case(seed)
    random, pairs = np.random.default_rng(seed), list(demands)
    links = links.with_columns(
        cost=random.integers(0, 5, len(links)), failure_probability=10 ** random.uniform(-4, -2, len(links))
    )
    rate = random.lognormal(0, 1, count)
    rows = zip(random.integers(len(pairs), size=count), rate * total / rate.sum(), strict=True)
    return links, flows_of(*((*pairs[at], rate, int(random.integers(classes)) + 1) for at, rate in rows))


def routed(links, flows, result):
    """The flows with their `links`, once it is checked that each path is its flow's and that all fit."""
    assert result.assignment["flow"].equals(flows["flow"])
    assert (result.assignment["tunnel"].is_null() == result.assignment["reason"].is_not_null()).all()
    tunnels = result.tunnels.select("tunnel", "source", "target", "links")
    assert tunnels.select("source", "links").is_unique().all()
    chosen = flows.with_columns(result.assignment["tunnel"].cast(pl.Int64))
    rows = chosen.join(tunnels, ["tunnel", "source", "target"], how="left", maintain_order="left")
    assert rows["links"].null_count() == rows["tunnel"].null_count()
    if result.method != "hash":
        assert min(spare(links, rows).values()) >= -1e-6
    return rows


def spare(links, rows):
    graph = graph_of(links)
    room = {
        (u, v, k): row["capacity"] - row.get("background", 0)
        for u, v, k, row in graph.edges(keys=True, data=True)
    }
    for source, target, text, rate in (
        rows.drop_nulls("links").group_by("source", "target", "links").agg(pl.sum("rate")).rows()
    ):
        arcs = walk(graph, source, text)
        assert arcs[-1][1] == target
        for arc in arcs:
            room[arc] -= rate
    return room


def figure(graph, arcs, kind):
    rows = [graph.edges[arc] for arc in arcs]
    if kind == "availability":
        return math.prod(1 - row["failure_probability"] for row in rows)
    return sum(row[kind] for row in rows)


def allowed_paths(graph, pair, max_latency=math.inf, min_availability=0):
    return [
        path
        for path in nx.all_simple_edge_paths(graph, *pair)
        if figure(graph, path, "latency") <= max_latency
        and (not min_availability or figure(graph, path, "availability") >= min_availability)
    ]


def splittable(links, flows, room, kind="latency", **limits):
    """The most that fits if flows may be split, and the least total of `kind` at which that is carried."""
    graph, asked = graph_of(links), flows.group_by("source", "target").agg(pl.sum("rate")).rows()
    columns = [
        (at, path) for at, (*pair, _) in enumerate(asked) for path in allowed_paths(graph, pair, **limits)
    ]
    if not columns:
        return 0.0, 0.0
    rows = [[arc in path for _, path in columns] for arc in room]
    rows += [[at == own for own, _ in columns] for at in range(len(asked))]
    limit = [max(each, 0) for each in room.values()] + [rate for *_, rate in asked]
    most = -linprog(-np.ones(len(columns)), np.array(rows, float), limit).fun
    length = [figure(graph, path, kind) for _, path in columns]
    return most, linprog(length, np.array([*rows, [-1] * len(columns)], float), [*limit, 1e-7 - most]).fun


def most_by_brute_force(links, flows):
    graph, room = graph_of(links), spare(links, flows.clear().with_columns(links=pl.lit("")))
    options = [[(), *allowed_paths(graph, pair)] for pair in flows.select("source", "target").rows()]
    best = 0.0
    for paths in itertools.product(*options):
        load = defaultdict(float)
        for path, rate in zip(paths, flows["rate"], strict=True):
            for arc in path:
                load[arc] += rate
        if all(load[arc] <= room[arc] for arc in load):
            best = max(best, sum(rate for path, rate in zip(paths, flows["rate"], strict=True) if path))
    return best
