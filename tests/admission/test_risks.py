import networkx as nx
import numpy as np
import polars as pl
import pytest

import wanplan
from tests.admission.judge import events_of, parallel, random_market, requests_of, true_availability
from tests.oracle import graph_of
from tests.samples import saved

ONE = requests_of(("a", "b", 1, 0.5))


def on(*links):
    return pl.DataFrame({"request": "r0", "source": "a", "target": "b", "rate": 1, "links": links})


def availability(links, held, **options):
    return wanplan.sla.availability(links, ONE, held, **options)["availability"][0]


@pytest.mark.parametrize("seed", range(12))
def test_any_reservations_have_the_availability_that_trying_all_failures_gives(seed):
    links, requests = random_market(seed, 3, legs=3)
    random, graph, rows = np.random.default_rng(seed), graph_of(links), []
    links = links.with_columns(
        pl.col("failure_probability") * 10, risk_group=pl.Series(["x", "x|y", "", "y", "x", "", "", ""])
    )
    for name, *pair, rate in requests.select("request", "source", "target", "rate").rows():
        paths = list(nx.all_simple_edge_paths(graph, *pair))
        for at in random.integers(len(paths), size=4):
            rows.append(
                (name, *pair, rate * random.choice([0.25, 0.5, 1]), "|".join(arc[2] for arc in paths[at]))
            )
    held = pl.DataFrame(rows, ["request", "source", "target", "rate", "links"], orient="row")
    groups = pl.DataFrame({"link": ["group:x", "group:y"], "probability": [0.03, 0.05]})
    events = [*events_of(links), (["l0", "l1", "l4"], 0.03), (["l1", "l3"], 0.05)]
    for row in wanplan.sla.availability(links, requests, held, probabilities=groups).to_dicts():
        own = (each.filter(request=row["request"]) for each in (requests, held))
        assert row["availability"] == pytest.approx(true_availability(events, *own), abs=1e-12)


def test_a_request_over_forty_protected_pairs_is_exact():
    spokes = [(f"{side}{at}", "hub", f"s{at}") for at in range(40) for side in "pq"]
    links = pl.DataFrame(spokes, ["link", "source", "target"], orient="row").with_columns(capacity=1)
    asked = links[::2].select("source", "target", request=pl.lit("all"), rate=1, availability=0.995)
    result = wanplan.sla.plan(links, asked, default_failure_probability=0.01)
    assert result.decisions["availability"][0] == pytest.approx((1 - 0.01**2) ** 40, abs=1e-12)


def test_a_group_with_no_odds_of_its_own_fails_together_as_far_as_its_links_allow():
    links = parallel(0.001, 0.01, 0.02, 0.03).with_columns(risk_group=pl.Series(["g", "g", "g", None]))
    alone = [availability(links, on(f"l{at}")) for at in range(4)]
    assert alone == pytest.approx([0.999, 0.99, 0.98, 0.97])
    together = [availability(links, on(*some)) for some in (("l0", "l2"), ("l1", "l2"), ("l2", "l3"))]
    assert together == pytest.approx([0.999, 0.99, 1 - 0.02 * 0.03])


def test_protection_leaves_the_risk_group():
    links = parallel(*[0.01] * 9, 0.02).with_columns(risk_group=pl.Series(["duct"] * 9 + [None]))
    result = wanplan.sla.plan(links, requests_of(("a", "b", 1, 0.999)))
    assert "l9" in result.reservations["links"] and result.decisions["availability"][0] == pytest.approx(
        0.9998
    )


def test_an_outage_log_gives_the_share_of_time_down(tmp_path):
    text = "link,down,up\nl0,2026-01-01 00:00,2026-01-01 12:00\nl0,2026-01-01 06:00,2026-01-02 00:00\n"
    log = saved(
        tmp_path, text + "l0|l1,2026-01-05,2026-01-06\nl1,2026-01-09,2026-01-11\nl2,2026-01-11,2026-01-11\n"
    )
    links = parallel(None, None, 0.5, 0.25, None)
    found = [availability(links, on(f"l{at}"), outages=log) for at in range(5)]
    assert found == pytest.approx([0.9 * 0.9, 0.9 * 0.8, 1, 0.75, 1])
    assert availability(links, on("l0"), outages=log, observed="100d") == pytest.approx(0.99**2)
    assert availability(links, on("l4"), outages=log, default_failure_probability="1%") == pytest.approx(0.99)
    with pytest.raises(wanplan.InputError, match="spans 10 days"):
        availability(links, on("l0"), outages=log, observed="5d")


def test_a_link_that_is_still_down_is_not_sold(tmp_path):
    log = saved(tmp_path, "link,down,up\nl1,2026-01-01 00:00,2026-01-01 00:01\nl0,2026-12-30,\n")
    result = wanplan.sla.plan(parallel(None, None), ONE, outages=log, default_failure_probability=0.001)
    assert (result.reservations["links"].to_list(), result.decisions["availability"][0]) == (["l1"], 0.999)


def test_refunds_in_percent_and_an_end_that_never_comes(tmp_path):
    rows = "x,a,b,5,90,1,9999-12-31\ny,a,b,5,90,10,2026-01-01\n"
    file = saved(tmp_path, "request,source,target,rate,availability,refund,end\n" + rows)
    assert wanplan.sla.plan(parallel(0.01), file).recovery["revenue"][0] == pytest.approx(5 * 0.99 + 5 * 0.9)


@pytest.mark.parametrize("header", ["availability", "Availability (%)", "SLA"])
def test_an_availability_may_be_written_in_three_ways(header, tmp_path):
    rows = "".join(f"r{at},a,b,1,{cell}\n" for at, cell in enumerate(["99.95", "99.95%", "0.9995"]))
    result = wanplan.sla.plan(
        parallel(0.0005), saved(tmp_path, f"request,source,target,rate,{header}\n{rows}")
    )
    assert result.decisions.select("target", "admitted").rows() == [(0.9995, True)] * 3


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,a,b,1,101,1,,", "row 2: availability '101' is over 100%"),
        ("x,a,b,1,,1,,", "row 2: availability is empty"),
        ("x,a,b,1,99,1,,\nx,b,a,1,98,1,,", "row 3: availability '98' differs from row 2"),
        ("x,a,b,1,99,,,", "row 2: price is empty"),
        ("x,a,b,1,99,1,5,5", "row 2: end '5' is not after its start"),
        ("x,a,b,1,99,1,2026-01-01,soon", "row 2: time 'soon' is not a date"),
        ("x,a,z,1,99,1,,", "row 2: target 'z' is not a node"),
        (",a,b,1,99,1,,", "row 2: request is empty"),
    ],
)
def test_a_bad_request_is_named(rows, message, tmp_path):
    file = saved(tmp_path, "request,source,target,rate,availability,price,start,end\n" + rows)
    with pytest.raises(wanplan.InputError, match=message):
        wanplan.sla.plan(parallel(0.01), file)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "auto, tedat"),
        ({"criterion": "expected"}, "auto admits only by"),
        ({"period": 0}, "period cannot be 0"),
        ({"observed": "1d"}, "--outages"),
        ({"default_failure_probability": 2}, "from 0 to 1"),
        ({"recovery": "all"}, "greedy, safe"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(wanplan.InputError, match=message):
        wanplan.sla.plan(parallel(0.01), ONE, **options)
