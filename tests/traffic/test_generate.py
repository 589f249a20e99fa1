import networkx as nx
import numpy as np
import polars as pl
import pytest
from pytest import approx

import wanplan
from tests.oracle import links_of
from wanplan import InputError, traffic

GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6))


@pytest.mark.parametrize("model", ["gravity", "uniform", "bimodal", "poisson"])
def test_the_exact_optimum_has_the_chosen_utilization(model):
    graph = nx.petersen_graph()
    nx.set_edge_attributes(
        graph, {edge: 40.0 * (at % 3) for at, edge in enumerate(graph.edges)}, "background"
    )
    demands = traffic.generate(graph, model=model, utilization="70%", default_capacity=200, seed=3)
    assert wanplan.solve(graph, demands, default_capacity=200, method="lp").value == approx(0.7, rel=2e-3)
    assert demands.equals(traffic.generate(graph, model=model, utilization=0.7, default_capacity=200, seed=3))


def test_gravity_follows_the_capacity_at_both_ends():
    demands = traffic.generate(links_of(("a", "b", 1), ("b", "c", 3)), total=8)
    expected = {"ab": 4 / 7, "ac": 3 / 7, "ba": 1, "bc": 3, "ca": 3 / 5, "cb": 12 / 5}
    assert {source + target: rate for source, target, rate in demands.rows()} == approx(expected)


def test_a_fifth_of_bimodal_pairs_is_high():
    rate = traffic.generate(GRID, model="bimodal", total="1T")["rate"].to_numpy()
    rate = rate * 4 / rate.max()
    assert (rate > 2).mean() == approx(0.2, abs=0.04)
    assert not ((rate > 1.02) & (rate < 2)).any()


def test_poisson_traffic_decays_with_each_hop():
    demands = traffic.generate(GRID, model="poisson", decay=0.3, mean=1e5, total=1)
    hops = [nx.shortest_path_length(GRID, int(a), int(b)) for a, b, _ in demands.rows()]
    means = (
        demands.group_by(pl.Series("hops", hops)).agg(pl.col("rate").mean()).sort("hops")["rate"].to_numpy()
    )
    assert means[1:4] / means[:3] == approx(0.3, rel=0.01)


def test_a_series_drifts_by_the_chosen_share_and_keeps_its_size():
    table = traffic.generate(
        GRID, model="uniform", total=100, steps=200, drift="5%", start="2026-03-01", interval="1h"
    )
    series = wanplan.read_series(table, wanplan.read_network(GRID, need_capacity=False))
    assert (len(series), series.times[25]) == (200, "2026-03-02T01:00:00")
    assert series.totals[0] == approx(100)
    assert series.totals == approx(100, rel=0.05)
    assert np.log(series[101].rate / series[100].rate).std() == approx(0.05, rel=0.1)


def test_only_pairs_with_a_path_get_traffic():
    demands = traffic.generate(links_of(("a", "b", 1), ("x", "y", 1), ("b", "x", 0)))
    assert sorted(source + target for source, target, _ in demands.rows()) == ["ab", "ba", "xy", "yx"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utilization": 0.5, "total": 1}, "not to both"),
        ({"utilization": "most"}, "not a share"),
        ({"steps": 0}, "number of steps"),
        ({"steps": 2, "interval": "soon"}, "not a length of time"),
        ({"model": "poisson", "decay": 0}, "No pair"),
        ({"model": "normal"}, "Use one of: gravity"),
    ],
)
def test_unusable_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        traffic.generate(links_of(("a", "b", 1)), **options)
