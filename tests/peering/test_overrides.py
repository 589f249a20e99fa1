import ipaddress
import random
from datetime import timedelta

import polars as pl
import pytest

import wanplan
from tests.peering.judge import APRIL, RING, random_peers, random_traffic

PEERS = random_peers(0, 8).with_columns(address=pl.format("192.0.2.{}", pl.int_range(8)))
HISTORY = random_traffic(1, start=APRIL - timedelta(30))
TWO = pl.DataFrame(
    {"peer": ["dear", "cheap"], "pop": "n0", "capacity": 2000, "commit": [0, 1500], "price": 1}
)
ADDRESSES = list(ipaddress.ip_network("10.0.0.0/24"))


@pytest.fixture
def step(tmp_path):
    def once(flows, routes, peers=PEERS, **options):
        given = {"state": tmp_path / "state", "time": APRIL, "slot": "3h", "history": HISTORY} | options
        return wanplan.egress.step(RING, peers, flows, rib=routes, **given)

    return once


def some_prefix(draws):
    return str(ipaddress.ip_network((draws.choice(ADDRESSES), draws.randint(25, 30)), strict=False))


def longest(rows, address):
    holding = [row for row in rows if address in row["network"]]
    length = max((row["network"].prefixlen for row in holding), default=0)
    return [row for row in holding if row["network"].prefixlen == length]


def with_networks(frame):
    return [row | {"network": ipaddress.ip_network(row["prefix"])} for row in frame.to_dicts()]


@pytest.mark.parametrize(
    ("seed", "most", "by_class"), [(0, 10_000, False), (1, 10_000, True), (2, 25, False), (3, 25, True)]
)
def test_a_router_with_the_overrides_sends_each_address_where_the_plan_does(step, seed, most, by_class):
    draws = random.Random(seed)
    listed = {(some_prefix(draws), draws.randrange(8)) for _ in range(40)} | {
        ("0.0.0.0/0", at) for at in range(4)
    }
    routes = pl.DataFrame(
        [(prefix, "router", at, f"192.0.2.{at}") for prefix, at in sorted(listed)],
        ["prefix", "peer", "path_id", "next_hop"],
        orient="row",
    )
    rows = [
        (f"n{draws.randrange(4)}", draws.choice([1, 3, 4]), some_prefix(draws), draws.uniform(1, 10))
        for _ in range(120)
    ]
    decided = step(
        pl.DataFrame(rows, ["pop", "class", "prefix", "rate"], orient="row"),
        routes,
        max_overrides=most,
        class_tables=by_class,
    )
    table, overrides = with_networks(routes), with_networks(decided.overrides)
    flows = with_networks(decided.flows.with_columns(path_id=(pl.col("class").to_physical() + 1) * by_class))
    assert (
        0 < decided.overrides["pop"].value_counts()["count"].max() <= most
        and decided.summary["unplaced"] == 0
    )
    assert any("--max-overrides" in each for each in decided.warnings) == (most == 25)
    assert (
        decided.changes.drop("action").equals(decided.overrides)
        and not decided.summary["overrides"]["injected"]
    )
    for row in flows + overrides:
        own = [each["network"] for each in table if f"p{each['path_id']}" == row["peer"]]
        assert all(any(address in each for each in own) for address in row["network"])
    assert all(row["next_hop"] == f"192.0.2.{row['peer'][1]}" for row in overrides)
    for place in {(row["pop"], row["path_id"]) for row in flows}:
        own, ours = (
            [row for row in rows if (row["pop"], row["path_id"]) == place] for rows in (flows, overrides)
        )
        for address in ADDRESSES[::4]:
            steered = [row["peer"] for row in longest(table + ours, address) if "pop" in row]
            for flow in longest(own, address):
                assert steered == [flow["peer"]] or (flow["peer"] == flow["default"] and not steered)


@pytest.mark.parametrize(
    ("cheap", "peer"),
    [
        (["10.0.0.0/16"], "cheap"),
        (["0.0.0.0/0"], "cheap"),
        (["10.0.0.0/17", "10.0.128.0/18", "10.0.128.0/20", "10.0.192.0/18"], "cheap"),
        (["10.0.0.0/17", "10.0.192.0/18"], "dear"),
        (["10.0.0.0/17"], "dear"),
        (["10.1.0.0/16", "::/0"], "dear"),
    ],
)
def test_a_peer_is_offered_a_prefix_only_if_it_reaches_all_of_it(step, cheap, peer):
    routes = pl.DataFrame({"prefix": ["10.0.0.0/8", *cheap], "peer": ["dear"] + ["cheap"] * len(cheap)})
    flow = pl.DataFrame({"pop": "n0", "prefix": "10.0.0.0/16", "peer": "dear", "rate": 100})
    assert step(flow, routes, TWO).flows["peer"][0] == peer


@pytest.mark.parametrize(
    ("cheap", "default"),
    [
        ({"as_path": "1 2 3"}, "dear"),
        ({"as_path": "1"}, "cheap"),
        ({"as_path": "1 2 3", "local_pref": 101}, "cheap"),
    ],
)
def test_the_default_peer_is_bgp_s_choice(step, cheap, default):
    table = wanplan.rib.Table()
    table.announce("10.0.0.0/8", peer="dear", as_path="4 5")
    table.announce("10.0.0.0/8", peer="cheap", **cheap)
    flows = pl.DataFrame({"pop": "n0", "prefix": ["10.0.0.0/16", "11.0.0.0/8"], "rate": 0.01})
    decided = step(flows, table, TWO)
    assert decided.flows.select("peer", "reason").rows() == [(default, None), (None, "no route")]
    assert decided.overrides.is_empty() and step(flows, table, TWO, fail="dear").flows["peer"][0] == "cheap"


def test_a_contract_s_ports_share_its_prefixes(step):
    peers = pl.concat([TWO, TWO[1].with_columns(peer=pl.lit("other"))]).with_columns(
        contract=pl.Series(["a", "b", "b"])
    )
    routes = peers.select(
        "peer", prefix=pl.lit("0.0.0.0/0"), next_hop=pl.format("192.0.2.{}", pl.int_range(3))
    )
    flows = pl.DataFrame(
        {"pop": "n0", "prefix": [f"10.{at}.0.0/16" for at in range(200)], "peer": "dear", "rate": 1}
    )
    counts = dict(step(flows, routes, peers).overrides["next_hop"].value_counts().rows())
    assert counts.keys() == {"192.0.2.1", "192.0.2.2"} and min(counts.values()) > 70
    assert set(step(flows, routes, peers, fail="other").overrides["peer"]) == {"cheap"}


@pytest.mark.parametrize(
    ("prefix", "peer", "options", "message"),
    [
        ("10.0.0.1/8", "dear", {}, "row 1: prefix '10.0.0.1/8' has host bits"),
        ("cdn", "dear", {}, "row 1: prefix 'cdn' is not a prefix"),
        ("10.0.0.0/8", "192.0.2.1", {}, "a column address"),
        ("10.0.0.0/8", "dear", {"inject": True}, "needs a speaker"),
    ],
)
def test_bad_input_is_named_and_leaves_no_state(step, tmp_path, prefix, peer, options, message):
    with pytest.raises(wanplan.InputError, match=message):
        step(
            pl.DataFrame({"pop": "n0", "prefix": prefix, "rate": 1}),
            pl.DataFrame({"prefix": "::/0", "peer": peer}),
            TWO,
            **options,
        )
    assert not (tmp_path / "state").exists()


def test_a_customer_s_route_is_left_alone_and_masks_and_addresses_are_read(step):
    routes = {"prefix": ["20.0.0.0/8", "0.0.0.0/0", "20.2.3.0/24"], "peer": ["dear", "cheap", "customer"]}
    flows = {"pop": "n0", "prefix": "20.0.0.0", "netmask": "255.0.0.0", "peer": "192.0.2.1", "rate": 900}
    peers = TWO.with_columns(address=pl.Series(["192.0.2.1", "192.0.2.2"]))
    made = step(pl.DataFrame(flows), pl.DataFrame(routes), peers).overrides
    assert made.select("prefix", "peer", "next_hop").rows() == [("20.0.0.0/8", "cheap", "192.0.2.2")]
