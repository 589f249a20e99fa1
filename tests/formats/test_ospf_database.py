import json

import polars as pl
import pytest

import wanplan
from tests.cli.test_commands import run
from tests.samples import saved


def direct(neighbor, own, cost=10):
    return {
        "linkType": "another Router (point-to-point)",
        "neighborRouterId": neighbor,
        "routerInterfaceAddress": own,
        "tos0Metric": cost,
    }


def shared(own):
    return {
        "linkType": "a Transit Network",
        "designatedRouterAddress": "10.9.0.1",
        "routerInterfaceAddress": own,
        "tos0Metric": 5,
    }


def lsa(router, *links, age=10):
    return {
        "lsaAge": age,
        "advertisingRouter": router,
        "routerLinks": {f"link{at}": each for at, each in enumerate(links)},
    }


A, B, C, D = (f"1.1.1.{at}" for at in range(1, 5))
AREA = [
    lsa(
        A,
        direct(B, "10.0.0.1"),
        direct(B, "10.0.0.5", 20),
        direct(C, "10.0.1.1"),
        direct(D, "10.0.2.1"),
        shared("10.9.0.1"),
    ),
    lsa(
        B, direct(A, "10.0.0.6", 25), direct(A, "10.0.0.2"), shared("10.9.0.2"), {"linkType": "Stub Network"}
    ),
    lsa(C, shared("10.9.0.3")),
    lsa(D, direct(A, "10.0.2.2"), age=3600),
]
DATABASE = {"routerId": A, "routerLinkStates": {"areas": {"0.0.0.0": AREA}}}


def read(folder, document=DATABASE, **options):
    return wanplan.read_network(saved(folder, json.dumps(document, indent=2)), **options)


@pytest.mark.parametrize("document", [DATABASE, {"default": {"vrfName": "default", "vrfId": 0} | DATABASE}])
def test_only_what_both_ends_report_is_a_link(tmp_path, document):
    network = read(tmp_path, document, default_capacity=1)
    assert (
        network.nodes == (A, B, C) and network.circuit_count == 5 and "more than two" in network.warnings[0]
    )
    assert list(zip(network.links, network.weight, strict=True))[:6] == [
        ("10.0.0.1", 10),
        ("10.0.0.2", 10),
        ("10.0.0.5", 20),
        ("10.0.0.6", 25),
        (f"10.9.0.1>{B}", 5),
        (f"10.9.0.2>{A}", 5),
    ]


def test_capacities_go_by_address_or_by_routers(tmp_path):
    table = "interface;from;to;Capacity (Gbps);latency\n10.0.0.2/30;;;100;3\n10.0.0.5;;;40;\n"
    table += f"10.0.0.6;;;2,5;\n;{C};{A};1;\n10.7.7.7;;;1;\n"
    options = wanplan.ReadOptions(capacities=saved(tmp_path, table, "capacities"))
    network = read(tmp_path, options=options, default_capacity=7)
    assert network.capacity.tolist() == [1e5, 1e5, 4e4, 2500, 7, 7, 1000, 1000, 7, 7]
    assert network.latency[:2].tolist() == [3, 3] and "no link of" in network.warnings[-1]
    done = run("info", tmp_path / "file", "--capacities", tmp_path / "capacities", "--json")
    assert json.loads(done.stdout)["links"] == 5


@pytest.mark.parametrize(
    ("document", "capacities", "message"),
    [
        (DATABASE, None, "give --capacities FILE"),
        (DATABASE, {"link": ["10.0.0.1"]}, "'10.0.0.5' has no capacity"),
        (DATABASE, {"source": [A, A], "target": B}, "same link as row 1"),
        (DATABASE, {"source": ["Oslo"], "target": "Bodo"}, "names no link of"),
        (DATABASE, {"site": ["Oslo"]}, "names no links"),
        ({"routerId": A, "areas": {}}, None, "show ip ospf database router json"),
        ({"routerId": A, "routerLinkStates": {"areas": {"0": [lsa("x")]}}}, None, "lacks the links"),
        ({"red": DATABASE, "blue": DATABASE}, None, "several VRFs"),
    ],
)
def test_what_is_lacking_is_named(tmp_path, document, capacities, message):
    options = wanplan.ReadOptions(capacities=capacities and pl.DataFrame(capacities | {"capacity": 1}))
    with pytest.raises(wanplan.InputError, match=message):
        read(tmp_path, document, options=options)
