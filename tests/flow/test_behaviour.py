"""What plans look like on networks small enough to work out by hand."""

from functools import partial

import polars as pl
import pytest
from pytest import approx

import wanplan
from tests.oracle import links_of

COLUMNS = ("link", "source", "target", "capacity")
TRIANGLE = links_of(("ab", "a", "b", 100), ("ac", "a", "c", 100), ("cb", "c", "b", 100), columns=COLUMNS)


@pytest.fixture(params=["prices", "lp"])
def solve(request):
    return partial(wanplan.solve, method=request.param)


def rates(solution):
    return dict(solution.paths.select("links", "rate").rows())


def classed(*rows):
    return links_of(*rows, columns=("source", "target", "rate", "class"))


@pytest.mark.parametrize("objective", ["max-flow", "concurrent"])
@pytest.mark.parametrize("tunnels", ["disjoint:2", "any"])
def test_light_traffic_takes_the_short_way(solve, objective, tunnels):
    assert rates(solve(TRIANGLE, {("a", "b"): 60}, objective=objective, tunnels=tunnels)) == {
        "ab": approx(60)
    }


def test_min_mlu_makes_no_detour_that_does_not_lower_the_peak(solve):
    links = pl.concat([TRIANGLE, links_of(("bd", "b", "d", 10), columns=COLUMNS)])
    assert rates(solve(links, {("a", "b"): 60, ("b", "d"): 9})) == {"ab": approx(60), "bd": approx(9)}


@pytest.mark.parametrize(("rate", "objective"), [(199, "min-mlu"), (201, "max-flow")])
def test_auto_balances_what_fits(solve, rate, objective):
    solution = solve(TRIANGLE, {("a", "b"): rate})
    assert solution.objective == objective
    assert solution.carried == approx(min(rate, 200), rel=1e-3)


def test_no_tunnel_gets_a_crumb(solve):
    assert solve(TRIANGLE, {("a", "b"): 100.01}, objective="max-flow").paths["rate"].min() > 1


def test_the_metric_decides_what_is_short(solve):
    links = TRIANGLE.with_columns(latency=pl.Series([9.0, 1, 1]))
    assert rates(solve(links, {("a", "b"): 5}, objective="max-flow", metric="latency")) == {
        "ac|cb": approx(5)
    }


def test_a_price_is_the_flow_gained_per_unit_of_capacity(solve):
    links = links_of(("ab", "a", "b", 100), ("bc", "b", "c", 10), columns=COLUMNS)
    prices = solve(links, {("a", "c"): 50}).links.filter(pl.col("price") > 0.01)
    assert prices.select("link", "source", "price").rows() == [("bc", "b", approx(1, abs=0.01))]


@pytest.mark.parametrize("tunnels", ["disjoint:4", "any"])
def test_a_higher_class_is_served_first_whatever_it_costs(solve, tunnels):
    links = links_of(("ab", "a", "b", 10), ("bc", "b", "c", 10), columns=COLUMNS)
    solution = solve(links, classed(("a", "b", 10, 2), ("b", "c", 10, 2), ("a", "c", 8, 1)), tunnels=tunnels)
    assert [each["carried"] for each in solution.summary["classes"]] == approx([8, 4], rel=1e-3)


@pytest.mark.parametrize("objective", ["max-flow", "concurrent"])
@pytest.mark.parametrize("tunnels", ["disjoint:4", "any"])
def test_a_lower_class_goes_round_a_full_link(solve, objective, tunnels):
    demands = classed(("a", "b", 100, 1), ("a", "b", 400, 2))
    solution = solve(TRIANGLE, demands, objective=objective, tunnels=tunnels)
    assert [each["carried"] for each in solution.summary["classes"]] == approx([100, 100], rel=1e-3)


def test_the_highest_class_gets_the_shortest_tunnel(solve):
    paths = solve(TRIANGLE, classed(("a", "b", 90, 2), ("a", "b", 30, 1))).paths
    assert paths.filter(pl.col("class") == 1).select("links", "rate").rows() == [("ab", approx(30))]


@pytest.mark.parametrize("objective", ["auto", "max-flow", "min-mlu", "concurrent"])
def test_odd_demands_are_accounted_for(solve, objective):
    links = links_of(("a", "b", 100), ("c", "d", 100), ("b", "c", 0))
    rows = ("a", "b", 10), ("a", "b", 5), ("a", "a", 7), ("b", "a", 0), ("a", "d", 3)
    solution = solve(links, links_of(*rows, columns=("source", "target", "rate")), objective=objective)
    assert (solution.demand, solution.carried, solution.summary["self_demand"]) == approx((18, 15, 7))
    assert solution.pairs.select("target", "short", "cause").rows() == [
        ("b", 0, None),
        ("d", 3, "unreachable"),
    ]


@pytest.mark.parametrize("objective", ["auto", "max-flow", "min-mlu", "concurrent"])
def test_no_traffic_is_an_empty_plan(solve, objective):
    solution = solve(TRIANGLE, {("a", "b"): 0}, objective=objective)
    assert (len(solution.paths), solution.carried, solution.gap) == (0, 0, 0)
    assert "0 Mbit/s of 0 Mbit/s" in str(solution)


def test_a_link_filled_by_background_is_avoided_and_priced(solve):
    solution = solve(TRIANGLE.with_columns(background=pl.Series([120.0, 0, 0])), {("a", "b"): 150})
    assert rates(solution) == {"ac|cb": approx(100, rel=1e-3)}
    assert solution.links["price"][0] == approx(1, abs=0.01)


@pytest.mark.parametrize("objective", ["max-flow", "concurrent"])
def test_capacities_twelve_orders_apart(solve, objective):
    links = links_of(("a", "b", 1e-3), ("b", "c", 1e9))
    solution = solve(links, {("a", "b"): 2e-3, ("b", "c"): 2e9}, objective=objective)
    assert solution.pairs["carried"].to_list() == approx([1e-3, 1e9], rel=1e-3)


def test_given_tunnels_are_the_only_ones_used(solve):
    tunnels = links_of(("a", "b", "ac|cb"), columns=("source", "target", "links"))
    solution = solve(TRIANGLE, {("a", "b"): 5, ("b", "a"): 5}, tunnels=tunnels)
    assert rates(solution) == {"ac|cb": approx(5)}
    assert solution.pairs["cause"].to_list() == [None, "no tunnel"]


@pytest.mark.parametrize("objective", ["max-flow", "concurrent"])
def test_a_higher_class_leaves_room_where_all_classes_fit(solve, objective):
    tunnels = links_of(
        ("a", "b", "ab"), ("a", "b", "ac|cb"), ("c", "b", "ac|ab"), columns=("source", "target", "links")
    )
    demands = classed(("a", "b", 100, 1), ("c", "b", 80, 2))
    solution = solve(TRIANGLE, demands, objective=objective, tunnels=tunnels)
    assert solution.pairs["carried"].to_list() == approx([100, 80])
    assert solution.gap == 0
