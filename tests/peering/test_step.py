import json
from collections import defaultdict
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import wanplan
from tests.oracle import graph_of, walk
from tests.peering.judge import APRIL, RING, random_peers, random_traffic

PEERS, HISTORY = random_peers(0), random_traffic(1, start=APRIL - timedelta(30))
FOUR = pl.DataFrame(
    {"peer": list("abcd"), "pop": ["n0", "n0", "n1", "n2"], "capacity": 100, "commit": 50, "price": 1}
).with_columns(region=pl.Series(["west", "west", "west", "east"]))


@pytest.fixture
def step(tmp_path):
    def once(flows, peers=PEERS, **options):
        given = {"state": tmp_path / "state", "time": APRIL, "slot": "3h"} | options
        return wanplan.egress.step(RING, peers, flows, **given)

    return once


def random_flows(seed, count, total):
    random = np.random.default_rng(seed)
    pop, rate = random.choice(4, count, p=[0.4, 0.3, 0.2, 0.1]), random.lognormal(0, 1.5, count)
    columns = {
        "pop": pl.Series(["n0", "n1", "n2", "n3"]).gather(pop),
        "class": random.choice(["premium", "Latency-centric", "3", "cost"], count, p=[0.02, 0.03, 0.35, 0.6]),
        "prefix": [f"10.{each}.0.0/16" for each in random.integers(200, size=count)],
        "peer": PEERS["peer"].gather(pop + 4 * random.integers(6, size=count)),
    }
    return pl.DataFrame(columns).with_columns(rate=rate * total / rate.sum())


@pytest.mark.parametrize(("count", "total"), [(300, 900), (70_000, 1400), (5000, 9000)])
def test_flows_take_peers_that_have_their_route_within_all_limits(step, count, total):
    flows, random = random_flows(count, count, total), np.random.default_rng(0)
    listed = [
        (f"p{peer}", f"10.{at}.0.0/16")
        for at in range(1, 200)
        for peer in random.choice(24, random.integers(3, 20))
    ]
    routes = pl.DataFrame(listed, ["peer", "prefix"], orient="row")
    latency = PEERS.select("peer", latency=pl.int_range(24))
    decided = step(
        flows, history=HISTORY, routes=routes, performance=latency, filter_threshold=0.005, fail="l1,p3"
    )
    rows, graph, load = (
        decided.flows.with_columns(pl.col("pop", "peer").cast(pl.String)),
        graph_of(RING),
        defaultdict(float),
    )
    placed = rows.drop_nulls("peer")
    assert placed.join(routes, ["peer", "prefix"], how="anti").is_empty() and "p3" not in placed["peer"]
    assert set(rows.filter(prefix="10.0.0.0/16")["reason"]) <= {"no route"}
    assert ("no room" in rows["reason"].cast(pl.String)) == (total > 5000)
    used = placed.group_by("peer").agg(pl.sum("rate")).join(decided.peers, "peer")
    assert used["rate"].to_list() == pytest.approx(used["rate_right"].to_list())
    assert (used["rate"] <= 0.9 * used["capacity"] + 1e-6).all()
    ways = placed.join(PEERS.select("peer", exit="pop"), "peer").join(
        decided.virtual_links, "virtual_link", how="left"
    )
    for pop, leaving, text, rate in ways.group_by("pop", "exit", "links").agg(pl.sum("rate")).rows():
        arcs = walk(graph, pop, text) if text else []
        assert (arcs[-1][1] if arcs else pop) == leaving
        for arc in arcs:
            load[arc] += rate
    for link, source, target, capacity, rate in decided.backbone.rows():
        assert rate == pytest.approx(load[source, target, link], abs=1e-6) and rate <= capacity + 1e-6
    assert decided.summary["unplaced"] == pytest.approx(total - placed["rate"].sum(), abs=1e-6)


def test_small_flows_stay_and_the_slot_needs_hardly_more_bursts_than_split_traffic(step):
    flows = random_flows(1, 20_000, 1200)
    decided = step(flows, history=HISTORY, filter_threshold=0.02, dry_run=True)
    small = decided.flows.filter(pl.col("rate") < 0.02, pl.col("class").is_in(["bandwidth", "cost"]))
    assert (small["peer"] == small["default"]).all() and decided.summary["filtered"] == len(small)
    whole, split = (
        step(each, history=HISTORY, filter_threshold=0, dry_run=True)
        for each in (flows, flows.select("pop", "rate"))
    )
    assert 0 < whole.summary["bursting"] <= split.summary["bursting"] + 1


@pytest.mark.parametrize(
    ("service", "rows", "peer"),
    [
        ("premium", [("a", None, 30, 0), ("c", None, 20, 0), ("d", None, 14, 0)], "d"),
        ("premium", [("a", None, 30, 0), ("c", None, 20, 0), ("d", None, 18, 0)], "c"),
        ("premium", [("a", None, 30, 0), ("c", None, 20, 0.001)], "a"),
        ("premium", [("b", "10.0.0.0/8", 9, 0), ("c", None, 1, 0), ("c", "10.0.0.0/8", 40, 0)], "b"),
        ("premium", [("b", None, 30, 0), ("a", None, 30, 0)], "a"),
        ("latency", [("a", None, 30, 0), ("c", None, 20, 0), ("d", None, 1, 0)], "c"),
        ("cost", [("a", None, 30, 0), ("c", None, 1, 0)], "a"),
    ],
)
def test_a_sensitive_flow_takes_the_best_score_with_the_backbone_s_delay(step, service, rows, peer):
    flow = pl.DataFrame({"pop": "n0", "class": service, "prefix": "10.0.0.0/8", "peer": "a", "rate": [5]})
    performance = pl.DataFrame(rows, ["peer", "prefix", "latency", "loss"], orient="row")
    assert step(flow, FOUR, performance=performance).flows["peer"][0] == peer


def test_bandwidth_flows_have_room_before_cost_flows(step):
    flows = pl.DataFrame({"pop": "n0", "class": ["cost", "bandwidth"], "prefix": "x", "rate": [80, 70]})
    assert step(flows, FOUR[:1]).flows["peer"].to_list() == [None, "a"]


def test_steps_add_up_to_the_replay_of_the_month(step):
    month = random_traffic(0, 60, hours=12)
    history = random_traffic(1, 60, APRIL - timedelta(30), hours=12)
    played, usage = wanplan.egress.replay(RING, PEERS, month, history=history, against=""), []
    for at, (_, slot) in enumerate(month.group_by("time", maintain_order=True)):
        for _ in range(1 + (at == 30)):  # a slot that is done again counts once
            decided = step(slot, time=None, slot="12h", history=history if at == 0 else None)
        usage += decided.peers["rate"].to_list()
    assert usage[: 31 * 24] == pytest.approx(played.usage["rate"].to_list()[: 31 * 24], abs=1e-3)
    assert decided.summary["certain_bill"] == pytest.approx(played.bill, rel=0.02)
    following = step(slot, time="2026-05-01", slot="12h")
    assert following.summary["certain_bill"] == pytest.approx((PEERS["commit"] * PEERS["price"]).sum())
    assert (following.summary["planned"], following.warnings) == ("start", ())
    with pytest.raises(wanplan.InputError, match="later --time"):
        step(slot, slot="12h")


def test_measured_usage_takes_the_place_of_the_books(step):
    usage = pl.DataFrame(
        {"time": [APRIL + timedelta(hours=3 * at) for at in range(13)], "peer": "a", "rate": 70}
    )
    traffic = pl.DataFrame({"pop": ["n0"], "rate": 10})
    assert "Nothing is known of 16 slots" in step(traffic, FOUR, time="2026-04-03", dry_run=True).warnings[0]
    assert step(traffic, FOUR, time="2026-04-03", usage=usage).summary["certain_bill"] == 220
    with pytest.raises(wanplan.InputError, match="began with the percentile"):
        step(traffic, FOUR, time="2026-04-04", percentile=90)


def test_a_state_of_format_1_opens_whole(step, tmp_path):
    folder, start = tmp_path / "state", APRIL.timestamp()
    folder.mkdir()
    course = {
        "method": "auto",
        "made": 0,
        "due": 99,
        "failed": [],
        "burst_price": {"n0": 1},
        "volume": {"n0": 0},
    }
    course["level"] = {"a": 60, "b": 50, "c": 50, "d": 50}
    stored = {
        "format": 1,
        "terms": {"percentile": 0.95, "slot": 10_800, "timezone": "UTC"},
        "time": start + 15 * 10_800,
    }
    stored |= {"latest": {"a": 60, "b": 80}, "before": {"a": 1}, "course": course}
    (folder / "state.json").write_text(json.dumps(stored))
    pl.DataFrame({"peer": ["a", "b"], "rates": [[60.0] * 12, [90.0] * 3]}).write_parquet(
        folder / "highest.parquet"
    )
    pl.DataFrame({"time": [start], "pop:n0": [7.0]}).write_parquet(folder / "traffic.parquet")
    decided = step(pl.DataFrame({"pop": ["n0"], "rate": 10}), FOUR, time="2026-04-03")
    assert (decided.summary["certain_bill"], decided.summary["planned"]) == (210, None)
    assert decided.peers["free_slots_left"].to_list() == [12, 8, 12, 12]
    assert pl.read_parquet(folder / "traffic.parquet")["pop:n0"].to_list() == [7, 10]
    for text, message in ((json.dumps({"format": 2}), "Upgrade"), ("{", "damaged")):
        (folder / "state.json").write_text(text)
        with pytest.raises(wanplan.InputError, match=message):
            step(pl.DataFrame({"pop": ["n0"], "rate": 10}), FOUR)


@pytest.mark.parametrize(("default", "chosen"), [("b", {"b"}), (None, {"a", "b"})])
def test_a_sensitive_flow_with_nothing_measured_leaves_where_it_is(step, default, chosen):
    flows = pl.DataFrame(
        {"pop": "n0", "class": "latency", "prefix": "10.0.0.0/8", "peer": [default], "rate": 9}
    )
    assert step(flows, FOUR).flows["peer"][0] in chosen


def test_a_time_with_no_zone_is_in_that_of_the_months(step):
    flows, berlin = pl.DataFrame({"pop": "n0", "rate": 9}), {"timezone": "Europe/Berlin", "slot": "1h"}
    for given in ({"time": "2026-05-01T00:00"}, {"time": "2026-04-30T22:00Z"}):
        assert step(flows, **berlin, **given).summary["time"].startswith("2026-04-30T22:00")
    for time, message in (("12/01/2027", "Cannot read the time"), ("2062-05-01", "over a year")):
        with pytest.raises(wanplan.InputError, match=message):
            step(flows, **berlin, time=time)


def test_usage_of_another_month_or_a_former_peer_is_named(step):
    usage = pl.DataFrame(
        {"time": [APRIL - timedelta(days=each) for each in (3, 2)], "peer": ["a", "gone"], "rate": 1}
    )
    said = " ".join(
        step(pl.DataFrame({"pop": "n0", "rate": 9}), FOUR, time=APRIL + timedelta(1), usage=usage).warnings
    )
    assert "no sample of 2026-04" in said and "lacks are left out" in said


def test_a_flow_that_fits_nowhere_is_charged_to_its_default(step, tmp_path):
    flows = pl.DataFrame({"pop": "n0", "prefix": "10.0.0.0/8", "peer": "b", "rate": 95})
    assert step(flows, FOUR).flows["reason"][0] == "no room"
    assert 95 in json.loads((tmp_path / "state/state.json").read_text())["latest"].values()
