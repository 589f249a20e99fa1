import polars as pl
import pytest
from pytest import approx

import wanplan
from tests.oracle import links_of
from wanplan import InputError

TRIANGLE = links_of(("a", "b", 100), ("a", "c", 50), ("c", "b", 50))


def series_of(*rates, times=None):
    return pl.DataFrame(
        {"time": times or range(1, len(rates) + 1), "source": "a", "target": "b", "rate": rates}
    )


def carried(series, **options):
    return wanplan.replay(TRIANGLE, series, slowdown=0, **options).steps["carried"].to_list()


@pytest.mark.parametrize(
    ("delay", "expected"),
    [
        (0, [10, 20, 30, 40, 50, 60, 5]),
        ("1m", [10, 18, 28, 38, 48, 58, 5]),
        ("5m", [10, 10, 20, 30, 40, 50, 5]),  # always one matrix behind, as in the thesis
        ("750s", [10, 10, 10, 15, 20, 20, 5]),  # the plan for the third is never begun
    ],
)
def test_a_plan_is_in_force_only_once_it_is_ready(delay, expected):
    assert carried(series_of(10, 20, 30, 40, 50, 60, 5), delay=delay) == approx(expected)


def test_each_method_is_delayed_by_its_own_run_time():
    steps = wanplan.replay(TRIANGLE, series_of(10, 30), methods="lp,cspf", interval="1d", slowdown=1000).steps
    for carried, seconds in steps.filter(time="2").select("carried", "seconds").rows():
        assert carried == approx(30 - 20 * 1000 * seconds / 86400, rel=1e-9)


def test_traffic_on_a_failed_link_is_lost_until_the_next_plan():
    times = [f"2026-03-01 00:{minute}0" for minute in range(4)]
    outages = pl.DataFrame(
        {
            "link": ["l0", "l1"],
            "down": ["2026-03-01 00:15", "2025-01-01"],
            "up": ["2026-03-01 00:30", "2025-01-02"],
        }
    )
    played = wanplan.replay(
        TRIANGLE,
        series_of(80, 80, 80, 80, times=times),
        methods="auto,ecmp",
        outages=outages,
        slowdown=0,
        delay="1m",
    )
    ours, routers = played.steps.partition_by("method")
    assert ours["carried"].to_list() == approx([80, (5 * 80 + 4 * 50) / 10, 50, (50 + 9 * 80) / 10])
    assert ours["moved"].to_list()[:3] == approx([0, 80, 0])
    assert routers["carried"].to_list() == approx([80, 65, 50, 80])
    assert (played.summary["outages"], played.warnings) == (
        1,
        ("1 outages lie outside the time of the series.",),
    )


def test_outages_may_name_matrices_or_be_drawn_by_probability():
    assert carried(
        series_of(80, 80, 80), outages=pl.DataFrame({"link": ["node:c, l0"], "down": [2]})
    ) == approx([80, 0, 0])
    links = TRIANGLE.with_columns(failure_probability=pl.Series([0.25, 0, 0]))
    played = wanplan.replay(links, series_of(*[80] * 400), methods="ecmp", outages="random")
    assert played.steps["carried"].round().is_in([50.0, 80.0]).all()
    assert (played.steps["carried"] < 60).mean() == approx(0.25, abs=0.07)


def test_a_gap_in_the_series_is_not_counted():
    times = [f"2026-03-01 {hour:02}:00" for hour in (0, 1, 2, 9)]
    assert wanplan.replay(TRIANGLE, series_of(1, 1, 1, 1, times=times)).steps["duration"].to_list() == approx(
        [3600] * 4
    )


@pytest.mark.parametrize("objective", ["max-flow", "min-mlu", "concurrent"])
def test_warm_steps_are_as_good_as_cold_ones_and_steady_ones_move_less(objective):
    network = wanplan.read_network("topohub:gabriel/50/0", default_capacity=1000)
    series = wanplan.traffic.generate(network, utilization=1.5, steps=6).sample(fraction=0.97, seed=0)
    methods = "prices:cold,prices,prices:steady"
    played = wanplan.replay(network, series, methods=methods, objective=objective, slowdown=0)
    cold, warm, steady = played.steps.partition_by("method")
    assert played.steps["gap"].max() <= 1e-3
    if objective != "min-mlu":
        assert warm["carried"].to_list() == approx(cold["carried"].to_list(), rel=1.01e-3)
    assert steady["moved"].sum() < min(cold["moved"].sum(), warm["moved"].sum()) / 2


def test_the_measured_geant_series(data):
    network = wanplan.read_network(data / "tm-geant-totem/topology-anonymised.xml")
    day = pl.read_parquet(data / "tm-geant-totem/demands.parquet").filter(
        pl.col("time").dt.ordinal_day() == 40
    )
    steps = wanplan.replay(network, day, slowdown=0).steps
    assert len(steps) == 96
    for time, rate in steps.select("time", "carried").gather_every(19).rows():
        assert rate == approx(
            wanplan.solve(network, day, at=time, objective="max-flow", method="lp").carried, rel=1.01e-3
        )


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (series_of(1), {}, "needs a series"),
        (series_of(1, 2), {"methods": "prices:hot"}, "no method 'prices:hot'"),
        (series_of(1, 2), {"outages": "random"}, "no failure probabilities"),
        (
            series_of(1, 2),
            {"outages": pl.DataFrame({"link": ["l0"], "down": [7]})},
            "row 1: time '7' is not in the series",
        ),
        (
            series_of(1, 2),
            {"outages": pl.DataFrame({"link": ["l0"], "down": [2], "up": [1]})},
            "is before it went down",
        ),
    ],
)
def test_unusable_input_is_named(series, options, message):
    with pytest.raises(InputError, match=message):
        wanplan.replay(TRIANGLE, series, **options)


def test_a_spike_is_named_and_does_not_sway_the_medians():
    played = wanplan.replay(TRIANGLE, series_of(10, 10, 9000, 10, 10), methods="lp", slowdown=0)
    (row,) = played.methods.to_dicts()
    assert "The largest is at 3." in played.warnings[0]
    assert (row["carried_share"], row["max_utilization"]) == approx((190 / 9040, 1))
    assert (row["median_share"], row["median_moved_share"], row["median_utilization"]) == approx((1, 0, 0.1))


def test_a_log_whose_ends_are_not_understood_says_so():
    outages = pl.DataFrame({"link": ["l0"], "down": [2], "repaired": [3]})
    played = wanplan.replay(TRIANGLE, series_of(80, 80, 80), outages=outages, slowdown=0)
    assert played.steps["carried"].to_list() == approx([80, 50, 50])
    assert "no column called up" in played.warnings[-1]
