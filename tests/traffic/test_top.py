import ipaddress
import json
import socket
import threading
from collections import Counter

import dpkt
import numpy as np
import polars as pl
import pytest
from pytest import approx

import wanplan
from tests.cli.test_commands import run
from tests.samples import saved
from tests.traffic.captures import SITES, START, capture
from wanplan import traffic
from wanplan.dataplane.labs.hosts import Lab, lack_for_lab

SAMPLES = [
    "example.pcap",
    "example2.pcap",
    "tls2.pcap",
    "sll.pcap",
    "ipv6.pcapng",
]


def records_of(folder, seed, count=6000):
    """In order of time, over 100 s."""
    random = np.random.default_rng(seed)
    rows = {
        "sa": [f"10.0.{each >> 8}.{each & 255}" for each in random.zipf(1.2, count) % 3000],
        "da": [f"192.0.2.{each}" for each in random.integers(3, size=count)],
        "ibyt": random.integers(40, 1500, count),
        "ts": START + np.sort(random.uniform(0, 100, count)).round(3),
    }
    pl.DataFrame(rows).write_csv(folder / "records.csv")
    return folder / "records.csv", pl.DataFrame(rows)


def bytes_of(found, seconds):
    return {
        flow: (rate * seconds / 8e-6, error * seconds / 8e-6)
        for flow, rate, error in found.flows["flow", "rate", "error"].rows()
    }


@pytest.mark.parametrize("counters", [1, 7, 64, 5000])
@pytest.mark.parametrize("window", [None, 20])
@pytest.mark.parametrize("recount", [False, True])
def test_every_true_count_lies_within_its_stated_error(tmp_path, counters, window, recount):
    file, rows = records_of(tmp_path, counters)
    found = traffic.top(file, counters=counters, count=50, window=window, recount=recount)
    assert (found.flows["error"].max() > 0) == (counters < 5000 and not recount)
    start = rows["ts"].min() if window is None else START + 80
    exact = Counter()
    for source, target, size, _ in rows.filter(pl.col("ts") >= start).rows():
        exact[f"{source}>{target}"] += size
    seconds = rows["ts"].max() - start
    listed, slack = bytes_of(found, seconds), 1 + 1e-6
    assert found.total * seconds / 8e-6 == approx(exact.total()) and listed
    for flow, (least, error) in listed.items():
        assert (
            least / slack <= exact[flow] <= (least + error) * slack
            and error <= exact.total() / counters * slack
        )
    assert (
        max(size for flow, size in exact.items() if flow not in listed)
        <= found.largest_unlisted * seconds / 8e-6 * slack
    )
    assert found.background_rate == approx(found.total - found.flows["rate"].sum())


def exact_counts(path):
    counts = Counter()
    with path.open("rb") as file:
        reader = dpkt.pcap.UniversalReader(file)
        for _, frame in reader:
            packet = (dpkt.sll.SLL if reader.datalink() == 113 else dpkt.ethernet.Ethernet)(frame).data
            if isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6):
                size = (packet.len or len(packet)) if packet.v == 4 else packet.plen + 40
                counts[f"{ipaddress.ip_address(packet.src)}>{ipaddress.ip_address(packet.dst)}"] += size
    return counts


@pytest.mark.parametrize("name", SAMPLES)
def test_the_top_ten_of_a_capture_are_within_two_percent_with_fewer_counters_than_flows(data, name):
    exact = exact_counts(data / "pcap" / name)
    found = traffic.top(data / "pcap" / name, counters=min(len(exact) - 1, max(len(exact) * 3 // 4, 20)))
    shares = (found.flows["rate"] / found.total * exact.total()).to_list()
    assert shares == approx([exact[each] for each in found.flows["flow"]], rel=0.02)
    assert shares == approx([size for _, size in exact.most_common(len(shares))], rel=0.02)


@pytest.mark.parametrize(
    ("options", "first"),
    [
        (
            {"by": "source"},
            [
                ("10.1.0.1/32", "0.0.0.0/0", 1200),
                ("10.2.7.0/32", "0.0.0.0/0", 500),
                ("2001:db8:1::/128", "::/0", 300),
            ],
        ),
        (
            {"by": "destination", "dst_length": "/8,32"},
            [("0.0.0.0/0", "10.0.0.0/8", 1600), ("::/0", "2001:db8::/32", 300)],
        ),
        (
            {"src_length": 48, "dst_length": 8},
            [
                ("10.1.0.1/32", "10.0.0.0/8", 1100),
                ("10.2.7.0/32", "10.0.0.0/8", 500),
                ("2001:db8:1::/48", "2001:db8:2::1/128", 300),
            ],
        ),
    ],
)
def test_keys(tmp_path, options, first):
    found = traffic.top(saved(tmp_path, capture()), count=len(first), **options)
    assert (
        found.flows.select("src_prefix", "dst_prefix", (pl.col("rate") / found.total * 2000).round()).rows()
        == first
    )


def test_with_sites_the_result_is_the_input_of_reroute(tmp_path):
    sites = saved(
        tmp_path, "prefix,site\n" + "".join(f"{prefix},{site}\n" for prefix, site in SITES.items()), "sites"
    )
    assert (
        run(
            "traffic",
            "top",
            saved(tmp_path, capture()),
            "--sites",
            sites,
            "--threshold",
            "3 kbps",
            "--out",
            tmp_path / "top",
        ).returncode
        == 0
    )
    flows, rest = (pl.read_csv(tmp_path / f"top/{name}.csv") for name in ("flows", "background"))
    assert flows["source", "target"].rows() == [("Oslo", "Bergen"), ("Bodo", "Oslo")]
    assert rest.rows() == [("Oslo", "Bodo", approx(300 * 120 * 8e-6 / 119))]
    links = pl.DataFrame({"source": ["Oslo", "Bergen"], "target": ["Bergen", "Bodo"], "capacity": 1})
    for found in (rest, rest[:0]):
        found.write_csv(tmp_path / "rest.csv")
        loads = wanplan.reroute(links, tmp_path / "top/flows.csv", background=tmp_path / "rest.csv").links
        assert loads["background"].sum() == approx(2 * found["rate"].sum())


def test_a_followed_window_forgets_a_flow_that_ended(tmp_path):
    rows = [f"10.0.0.{1 + (second >= 20)},10.9.9.9,125000,{START + second},1" for second in range(40)]
    file = saved(tmp_path, "sa,da,ibyt,ts,td\n" + "\n".join(rows))
    lines = run(
        "traffic", "top", file, "--window", "10s", "--step", "5s", "--follow", "--json"
    ).stdout.splitlines()
    rates = [
        {each["flow"][7]: round(each["rate"], 6) for each in json.loads(line)["flows"]} for line in lines
    ]
    assert rates == [{"1": 1}] * 4 + [{"1": 0.5, "2": 0.5}] + [{"2": 1}] * 3


@pytest.mark.skipif(bool(lack_for_lab({})), reason=str(lack_for_lab({})))
def test_a_live_interface_counts_each_packet_once():
    stop, reports = threading.Event(), []

    def send_then_stop(found):
        reports.append(found)
        for family, target, count in ((socket.AF_INET, "127.0.0.7", 30), (socket.AF_INET6, "::1", 10)):
            with socket.socket(family, socket.SOCK_DGRAM) as sink:
                sink.bind((target, 9))
                for _ in range(count * (len(reports) == 1)):
                    sink.sendto(bytes(972 if family == socket.AF_INET else 952), (target, 9))
        if len(reports) == 3:
            stop.set()

    with Lab() as lab:
        watch = {"interface": "lo", "window": 60, "step": 0.2, "duration": 50, "by": "destination"}
        found = lab.host("alone").call(lambda: traffic.top(**watch, follow=send_then_stop, stop=stop))
    assert found.flows.select("dst_prefix", pl.col("rate") / found.total).rows() == [
        ("127.0.0.7/32", approx(0.75)),
        ("::1/128", approx(0.25)),
    ]
    assert reports[0].flows.is_empty()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interface": "lo"}, "either records"),
        ({"by": "source", "dst_length": 24}, "takes no length"),
        ({"src_length": "24,129"}, "prefix length cannot be"),
        ({"step": "1s"}, "need a window"),
        ({"window": "10s", "step": "3s"}, "whole number of them"),
        ({"counters": 0}, "number of counters"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    with pytest.raises(wanplan.InputError, match=message):
        traffic.top(saved(tmp_path, capture()), **options)
