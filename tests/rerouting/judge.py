"""Small OSPF networks, and checks on a rerouting that share no code with the package."""

from collections import Counter
from itertools import product

import networkx as nx
import numpy as np
import polars as pl
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.oracle import graph_of, random_case, walk


def random_flows(seed, count=12, most_nodes=9, highest=4):
    """Low weights make many ties."""
    random, (links, _) = np.random.default_rng(seed), random_case(seed, most_nodes)
    links = links.with_columns(
        weight=random.integers(1, highest + 1, len(links)),
        capacity=100.0,
        background=pl.col("background") / pl.col("capacity") * 20,
    )
    nodes = sorted({*links["source"], *links["target"]})
    rows = [
        (f"f{at}", *random.choice(nodes, 2, replace=False).tolist(), random.uniform(5, 30))
        for at in range(count)
    ]
    return links, pl.DataFrame(rows, ["flow", "source", "target", "rate"], orient="row")


def costs_of(graph, scale):
    return {arc: graph.edges[arc]["weight"] * scale for arc in graph.edges(keys=True)}


def cheapest(graph, source, target, cost):
    paths = {
        tuple(path): sum(map(cost.get, path)) for path in nx.all_simple_edge_paths(graph, source, target)
    }
    return [path for path, total in paths.items() if total == min(paths.values())]


def peak_of(graph, paths, rates):
    load = Counter()
    for path, rate in zip(paths, rates, strict=True):
        load.update(dict.fromkeys(path, rate))
    return max(
        (load[tuple(arc)] + data["background"]) / data["capacity"]
        for *arc, data in graph.edges(keys=True, data=True)
    )


def checked(links, result):
    """Each flow's path, once it is seen to be the only shortest under its costs."""
    graph, paths = graph_of(links), []
    for row in result.routes.to_dicts():
        normal, own = costs_of(graph, result.weight_scale), result.weights.filter(flow=row["flow"])
        cost = normal | {
            (tail, head, link): weight
            for tail, head, link, weight in own["source", "target", "link", "weight"].rows()
        }
        paths.append(tuple(walk(graph, row["source"], row["links"])))
        assert cheapest(graph, row["source"], row["target"], cost) == paths[-1:]
        assert all(each == int(each) and 1 <= each <= 65535 for each in cost.values())
        assert row["moved"] == (paths[-1] not in cheapest(graph, row["source"], row["target"], normal))
    assert result.max_utilization == pytest.approx(peak_of(graph, paths, result.routes["rate"]))
    return paths


def least_peak(links, flows):
    graph = graph_of(links)
    choices = (list(nx.all_simple_edge_paths(graph, *ends)) for ends in flows["source", "target"].rows())
    return min(peak_of(graph, paths, flows["rate"]) for paths in product(*choices))


def fewest_changes(graph, path, normal):
    """By a MILP over any whole costs and the nodes' distances, which assumes nothing about how costs
    change."""
    arcs, nodes = list(normal), {node: at for at, node in enumerate(graph)}
    count, on_path = len(arcs), {path[0][0], *(arc[1] for arc in path)}
    rows, low, high = [], [], []

    def row(least, most, *entries):
        rows.append(np.zeros(2 * count + len(nodes)))
        for column, value in entries:
            rows[-1][column] += value
        low.append(least), high.append(most)

    for at, arc in enumerate(arcs):
        slack = (at, 1), (2 * count + nodes[arc[0]], 1), (2 * count + nodes[arc[1]], -1)
        row(*((0, 0) if arc in path else (int(arc[1] in on_path), np.inf)), *slack)
        row(-np.inf, normal[arc], (at, 1), (count + at, normal[arc] - 65535))
        row(normal[arc], np.inf, (at, 1), (count + at, normal[arc] - 1))
    bounds = Bounds(
        [1] * count + [0] * (count + len(nodes)), [65535] * count + [1] * count + [np.inf] * len(nodes)
    )
    wanted = np.array([0] * count + [1] * count + [0] * len(nodes))
    return round(
        milp(
            wanted, constraints=LinearConstraint(np.array(rows), low, high), bounds=bounds, integrality=wanted
        ).fun
    )
