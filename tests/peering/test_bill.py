from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import wanplan
from tests.peering.judge import APRIL, bill_of, random_peers
from tests.samples import saved

ONE = pl.DataFrame({"peer": ["p"], "commit": 0, "price": 1})


def usage_of(start=APRIL, minutes=5, peer="p", **columns):
    times = [start + timedelta(minutes=minutes * at) for at in range(len(next(iter(columns.values()))))]
    return pl.DataFrame({"time": times, "peer": peer, **columns})


@pytest.mark.parametrize("samples", [1, 19, 20, 21, 60, 100, 333])
def test_the_bill_is_that_of_sorting_by_hand(samples):
    peers, random = random_peers(samples, 5), np.random.default_rng(samples)
    usage = pl.concat(usage_of(peer=peer, rate=random.lognormal(3, 1, samples)) for peer in peers["peer"])
    assert wanplan.egress.bill(peers, usage.reverse()).bill == pytest.approx(bill_of(peers, usage))


@pytest.mark.parametrize(
    ("direction", "rate"),
    [("out", 3), ("in", 4), ("larger", 4), (None, 4), ("larger-sample", 8), ("sum", 12)],
)
def test_each_direction_rule(direction, rate):
    usage = usage_of(**{"in": [9] + [4] * 19, "out": [3, 8] + [3] * 18})
    assert wanplan.egress.bill(ONE, usage, direction=direction).bill == rate


def test_a_contract_s_ports_are_summed_before_ranking():
    peers = pl.DataFrame({"peer": ["p", "q"], "commit": [5, None], "price": [None, 2], "contract": "both"})
    usage = pl.concat([usage_of(rate=[50] + [1] * 19), usage_of(peer="q", rate=[1] * 19 + [40])])
    assert wanplan.egress.bill(peers, usage).peers.select("peer", "rate", "bill").rows() == [("both", 41, 82)]
    assert wanplan.egress.bill(peers.drop("contract").fill_null(2), usage).bill == 14


def test_samples_are_averaged_into_slots_and_the_percentile_is_an_option():
    usage = usage_of(minutes=1, rate=[0, 0, 0, 0, 50] * 10 + [20] * 50)
    bills = [
        wanplan.egress.bill(ONE, usage, **each).bill for each in ({}, {"slot": "5m"}, {"percentile": "50%"})
    ]
    assert bills == [50, 20, 20]
    with pytest.raises(wanplan.InputError, match="longer --slot"):
        wanplan.egress.bill(ONE, usage, slot="10s")


@pytest.mark.parametrize(("zone", "rates"), [("UTC", [7, 1]), ("Asia/Tokyo", [2, 7])])
def test_months_follow_the_time_zone(zone, rates):
    usage = usage_of(APRIL - timedelta(hours=12), 60, rate=[2] * 3 + [7] * 9 + [1] * 6)
    billed = wanplan.egress.bill(ONE, usage, timezone=zone).peers
    assert billed.select("month", "rate").rows() == list(zip(["2026-03", "2026-04"], rates, strict=True))
    local = usage.with_columns(pl.col("time").dt.replace_time_zone(None))
    assert wanplan.egress.bill(ONE, local, timezone=zone).peers["rate"].to_list() == [7, 1]


def test_missing_and_repeated_samples_are_reported():
    usage = usage_of(rate=[9, 8, *[1] * 38])
    usage = pl.concat([usage[:5], usage[8:], usage[1].with_columns(rate=pl.lit(7, pl.Int64))])
    result = wanplan.egress.bill(ONE, usage)
    assert result.peers.select("samples", "missing", "repeated", "rate").row(0) == (37, 3, 1, 7)
    assert "3 missing samples" in result.warnings[0] and "1 repeated sample" in result.warnings[1]
    assert wanplan.egress.bill(ONE, usage, missing="zero").bill == 1


def test_mid_month_it_shows_what_is_left():
    peers = pl.DataFrame({"peer": ["p", "idle"], "commit": 10, "price": 2})
    result = wanplan.egress.bill(peers, usage_of(rate=[50] * 30 + [4] * 970))
    columns = "headroom", "free_slots_left", "slots_left", "certain_bill"
    assert result.peers.select(columns).rows() == [(6, 402, 7640, 20), (10, 382, 7640, 20)]
    assert "Free slots left" in str(result)


def test_prices_and_commits_may_have_units(tmp_path):
    peers = saved(tmp_path, "Peer;Commit (Gbps);Price (EUR/Gbps)\np;1,5;200\n")
    assert wanplan.egress.bill(peers, usage_of(rate=[1, 2])).bill == pytest.approx(300)
    with pytest.raises(wanplan.InputError, match="row 1: peer 'q' is not a peer"):
        wanplan.egress.bill(peers, usage_of(peer="q", rate=[1]))


@pytest.mark.parametrize("offsets", [(0, 20), (-2, 2), (140, 170)])
def test_ports_that_are_polled_apart_share_a_slot(offsets):
    ports, jitter = pl.DataFrame({"peer": ["a", "b"], "contract": "c", "price": 1}), np.random.default_rng(0)
    rows = [
        (APRIL + timedelta(seconds=300 * slot + offset + int(jitter.integers(-1, 2))), port, 1000)
        for slot in range(1, 200)
        for port, offset in zip("ab", offsets, strict=True)
    ]
    bill = wanplan.egress.bill(ports, pl.DataFrame(rows, ["time", "peer", "rate"], orient="row"))
    assert (bill.bill, bill.summary["slot"], bill.peers["missing"].sum()) == (2000, 300, 0)


def test_a_spreadsheet_of_contracts_and_a_row_for_each_direction(tmp_path):
    (tmp_path / "peers.csv").write_text("peer,commit,price,contract\np,0,$2.00,-\nq,10,$1,-\nTotal,10,3,\n")
    usage = pl.concat(
        usage_of(rate=[rate] * 20).with_columns(direction=pl.lit(way)) for way, rate in (("In", 9), ("tx", 4))
    )
    assert wanplan.egress.bill(tmp_path / "peers.csv", usage).bill == 9 * 2 + 10


def test_a_closing_sample_is_no_month():
    bill = wanplan.egress.bill(ONE, usage_of(minutes=1440, rate=[7] * 31))
    assert bill.bill == 7 and "begins another month" in bill.warnings[0]
