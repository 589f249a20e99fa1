from collections import defaultdict

import networkx as nx
import polars as pl
import pytest
import topohub
from pytest import approx

import wanplan
from tests.oracle import ecmp_loads, graph_of, links_of, measured, optimum, random_case, walk


def loads_of(solution, column="load"):
    return {
        (u, v, link): load
        for link, u, v, load in solution.links.select("link", "source", "target", column).rows()
        if load
    }


@pytest.mark.parametrize("name", ["sndlib/polska", "sndlib/germany50", "sndlib/nobel-eu", "sndlib/pioro40"])
def test_loads_equal_those_that_topohub_ships(name):
    document = topohub.get(name)
    node = {each["id"]: each["name"] for each in document["nodes"]}
    demands = defaultdict(float)
    for a, row in document["graph"]["demands"].items():
        for b, rate in row.items():  # topohub sends each demand both ways
            demands[node[a], node[b]] += rate
            demands[node[b], node[a]] += rate
    links = wanplan.solve(f"topohub:{name}", demands, method="ecmp", default_capacity=1, gap=0.5).links
    expected = [edge[way]["org"] for edge in document["edges"] for way in ("ecmp_fwd", "ecmp_bwd")]
    assert (100 * links["load"] / links["load"].max()).to_list() == approx(expected, abs=0.0051)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_loads_and_paths_follow_an_even_split_at_every_hop(seed, weighted):
    links, demands = random_case(seed)
    links = links.with_columns(weight=pl.col("latency") % 3 + 1) if weighted else links
    expected = ecmp_loads(links, demands, "weight" if weighted else None)
    solution, on_paths = wanplan.solve(links, demands, method="ecmp"), defaultdict(float)
    for source, rate, text in solution.paths.select("source", "rate", "links").rows():
        for arc in walk(graph_of(links), source, text):
            on_paths[arc] += rate
    beside = loads_of(wanplan.solve(links, demands, metric="latency"), "ecmp_load")
    assert loads_of(solution) == approx(expected) == on_paths
    assert beside == approx(expected)


@pytest.mark.parametrize("objective", ["min-mlu", "max-flow", "concurrent"])
@pytest.mark.parametrize("seed", range(8))
def test_its_gap_is_to_the_best_of_all_routings(seed, objective):
    links, demands = random_case(seed)
    solution = wanplan.solve(links, demands, method="ecmp", objective=objective)
    assert measured(links, demands, solution) == approx(solution.value)
    assert (solution.bound, solution.status) == (approx(optimum(links, demands, objective)), "solved")


def test_overload_is_reported_not_hidden():
    links = links_of(("a", "b", 100), ("a", "b", 10), ("b", "c", 1000))
    solution = wanplan.solve(links, {("a", "c"): 100}, method="ecmp")
    assert (solution.objective, solution.carried, solution.max_utilization) == (
        "min-mlu",
        approx(100),
        approx(5),
    )
    assert "overloads 1 link directions" in solution.warnings[0]
    plan = wanplan.solve(links, {("a", "c"): 100})
    assert plan.summary["ecmp"] == approx(
        {"metric": "hops", "carried": 100, "delivered": 60, "max_utilization": 5, "overloaded": 1}
    )
    assert "ECMP        peaks at 500.00%" in str(plan)
    assert wanplan.solve(links, {("a", "c"): 100}, method="ecmp", objective="max-flow").carried == approx(60)


def test_classes_are_treated_alike():
    demands = pl.DataFrame({"source": "a", "target": "b", "rate": [30, 10], "class": [1, 2]})
    solution = wanplan.solve(links_of(("a", "b", 20)), demands, method="ecmp", objective="max-flow")
    assert solution.pairs["carried"].to_list() == approx([15, 5])


def test_a_grid_with_billions_of_shortest_paths_needs_only_a_few():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20))
    solution = wanplan.solve(grid, {(0, 399): 64}, method="ecmp", default_capacity=100)
    assert len(solution.paths) <= grid.number_of_edges()
    assert solution.links["load"].to_list() == approx(solution.links["ecmp_load"].to_list(), abs=1e-9)


def test_links_that_cost_nothing_make_no_loops():
    links = links_of(
        ("a", "b", 9, 0),
        ("b", "c", 9, 0),
        ("a", "c", 9, 0),
        ("c", "d", 9, 5),
        columns=("source", "target", "capacity", "weight"),
    )
    assert wanplan.solve(links, {("a", "d"): 3}, method="ecmp").paths["links"].to_list() == ["l2|l3"]
