import bz2
import gzip
import ipaddress
import json
import re

import polars as pl
import pytest

import wanplan
from tests.cli.test_commands import run
from tests.forest.test_table import ROUTES
from tests.samples import saved
from wanplan import rib

SAMPLES = [
    "bview.20020722.2337",
    "bview.ipv4_unicast_add_path",
    "bview.ipv6_unicast_add_path",
    "updates.20100722.2015",
    "updates.20160811.1600",
]


def sorted_sets(path):
    return re.sub(
        r"\{(.*?)\}", lambda found: "{" + ",".join(sorted(set(found[1].split(",")), key=int)) + "}", path
    )


def routes_by_bgpdump(text):
    routes = {}
    for kind, _, action, peer, peer_as, *rest in (line.split("|") for line in text.splitlines()):
        peer = str(ipaddress.ip_address(peer))
        if action == "STATE":
            if rest[0] == "6" != rest[1]:
                routes = {key: each for key, each in routes.items() if key[1] != peer}
            continue
        key = rest.pop(0), peer, int(rest.pop(0)) if kind.endswith("_AP") else 0
        routes.pop(key, None)
        if action != "W":
            path, origin, next_hop, local_pref, med, communities = rest[:6]
            communities = communities.replace("no-export", "65535:65281").replace(
                "no-advertise", "65535:65282"
            )
            next_hop = None if next_hop == "255.255.255.255" else str(ipaddress.ip_address(next_hop))
            routes[key] = (
                int(peer_as),
                sorted_sets(path),
                origin.lower(),
                next_hop,
                int(local_pref),
                int(med),
                communities,
            )
    return routes


@pytest.mark.parametrize("name", SAMPLES)
def test_mrt_decodes_to_the_routes_of_bgpdump(data, name):
    expected = gzip.decompress((data / f"bgp/bgpdump/test_expect/{name}.gz.bgp.gz").read_bytes()).decode()
    rows = rib.show(data / f"bgp/bgpdump/test_data/{name}.gz")
    rows = rows.with_columns(
        pl.col("local_pref", "med").fill_null(0), pl.col("as_path", "communities").fill_null("")
    )
    rows = rows.with_columns(pl.col("origin").fill_null("incomplete"))  # what bgpdump prints for none
    columns = "prefix peer path_id peer_as as_path origin next_hop local_pref med communities"
    assert {row[:3]: row[3:] for row in rows.select(columns.split()).rows()} == routes_by_bgpdump(expected)


def test_the_dumps_of_three_routing_daemons_load(data):
    folder = data / "bgp/mrtparse"
    counts = {
        "bird-mrtdump_rib": 9,
        "bird6-mrtdump_rib": 8,
        "openbgpd_rib_table": 31,
        "openbgpd_rib_table-v2": 31,
        "quagga_rib": 9,
    }
    assert {name: rib.stats(folder / name)["routes"] for name in counts} == counts
    assert "not of received unicast routes" in rib.build(folder / "quagga_bgp").warnings[0]
    with pytest.raises(wanplan.InputError, match="TABLE_DUMP_V2"):
        rib.build(folder / "openbgpd_rib_table-mp")


def test_a_truncated_dump_loads_its_whole_records_only_when_asked(data, tmp_path):
    file = data / "bgp/pyasn/rib6.20151101.0600_firstMB.bz2"
    done = run("rib", "build", file, "--out", tmp_path / "table")
    assert done.returncode == 2 and "truncated" in done.stderr and not (tmp_path / "table").exists()
    table = rib.build(file, partial=True)
    assert (len(table), table.summary["routes"]) == (6870, 149_578) and "truncated" in table.warnings[0]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_no_cut_goes_unseen_and_a_failed_update_changes_nothing(data, tmp_path, pack):
    content, table = pack((data / "bgp/mrtparse/quagga_rib").read_bytes()), rib.build(ROUTES)
    for missing in (1, 4, 9, 30):
        (tmp_path / "cut").write_bytes(content[:-missing])
        with pytest.raises(wanplan.InputError, match=r"truncated|damaged"):
            table.update(tmp_path / "cut")
    assert table.summary["routes"] == len(ROUTES)


def test_a_table_of_origins_loads_whole(data):
    file = data / "bgp/pyasn/ipasn6_20151101.dat.gz"
    lines = [
        line.split() for line in gzip.decompress(file.read_bytes()).decode().splitlines() if line[0] != ";"
    ]
    assert set(rib.show(file).select("prefix", "origin_as").rows()) == {
        (prefix, int(origin)) for prefix, origin in lines
    }


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (
            "# ours\n\n10.0.0.0/8 # a note\r\n 2001:DB8::1\n",
            [("10.0.0.0/8", None), ("2001:db8::1/128", None)],
        ),
        ("10.0.0.0/8 ; SBL1\n", [("10.0.0.0/8", None)]),
        ("; a table\n10.0.0.0/8\t64500\n10.0.0.0/9\n", [("10.0.0.0/8", 64500), ("10.0.0.0/9", None)]),
        (
            "10.0.0.0\t8\t1_2\n11.0.0.0\t8\t3,4\n",
            [("10.0.0.0/8", 1), ("10.0.0.0/8", 2), ("11.0.0.0/8", 3), ("11.0.0.0/8", 4)],
        ),
        ('"10.0.0.0/8";"AS1.10"\n', [("10.0.0.0/8", 65546)]),
        ("10.0.0.0/8 1\n10.0.0.0/8 2\n10.0.0.0/8 1\n", [("10.0.0.0/8", 1), ("10.0.0.0/8", 2)]),
        ("Network,Length,ASN,Owner\n10.0.0.0,8,AS5,x\n", [("10.0.0.0/8", 5)]),
        ("prefix,origin\n10.0.0.0/8,5\n", [("10.0.0.0/8", 5)]),
        ("prefix\n10.0.0.0/8\n", [("10.0.0.0/8", None)]),
        ("# none\n", []),
    ],
)
def test_lists_and_tables_of_origins(tmp_path, text, rows):
    assert sorted(rib.show(saved(tmp_path, text)).select("prefix", "origin_as").rows()) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10.0.0.0/8\n\n# note\n10.0.0.0/33\n", "line 4: prefix '10.0.0.0/33' is not a prefix"),
        ("10.0.0.0/8\n010.0.0.0/8\n", "line 2: .* no leading zeros"),
        ("10.0.0.0/8\n10.1.2.3/16\n", "line 2: .* has host bits set. Write 10.1.0.0/16"),
        ("10.0.0.0/8 Acme\n", "line 1: origin AS 'Acme' is not an AS number"),
        ("10.0.0.0 8\n", "line 1: .* length or"),
        ("prefix,as_path\n10.0.0.0/8,1 x\n", "row 2: as_path '1 x' is not an AS path"),
        ("prefix,next_hop\n10.0.0.0/8,self\n", "next_hop 'self' is not an IP address"),
        ("prefix,med\n10.0.0.0/8,-1\n", "med '-1' is not a whole number"),
        ("TABLE_DUMP2|1|B|\n", "MRT file itself"),
    ],
)
def test_bad_routes_are_named_by_their_line(tmp_path, text, message):
    with pytest.raises(wanplan.InputError, match=message):
        rib.build(saved(tmp_path, text))


def test_host_bits_are_cleared_on_request_and_reported(tmp_path):
    table = rib.build(saved(tmp_path, "10.0.0.0/8\n10.1.2.3/16\n"), mask_host_bits=True, peer="p")
    assert table.routes(peer="p")["prefix"].to_list() == ["10.0.0.0/8", "10.1.0.0/16"]
    assert "line 2 is read as 10.1.0.0/16" in table.warnings[0]


def test_the_commands(tmp_path):
    routes, table = tmp_path / "routes.csv", tmp_path / "table.rib"
    ROUTES.with_columns(pl.col("peer").replace("a", "=a")).write_csv(routes)
    assert "2 IPv4 and 1 IPv6" in run("rib", "build", routes, "--out", table).stdout
    assert run("rib", "build", routes, "--out", routes).returncode == 2
    asked = saved(tmp_path, "10.1.0.1\n\n 192.0.2.1\n2001:DB8::1\n")
    assert (
        run("rib", "lookup", table, "--addresses", asked).stdout
        == "address,prefix\n10.1.0.1,10.1.0.0/16\n192.0.2.1,\n2001:DB8::1,2001:db8::/32\n"
    )
    assert run("rib", "lookup", routes, "10.2.0.1", "--routes").stdout.count("10.2.0.1,10.0.0.0/8") == 2
    done = run("rib", "lookup", table, "--addresses", saved(tmp_path, "10.1.0.1\n10.0.0.0/8\n"))
    assert (done.returncode, done.stdout) == (2, "") and "line 2: address '10.0.0.0/8'" in done.stderr
    shown = run(
        "rib", "show", table, "10.0.0.0/7", "--match", "subnets", "--through", "20", "--through", "4"
    ).stdout
    assert shown.count(",'=a,") == 2 and rib.show(saved(tmp_path, shown)).equals(rib.show(table, peer="=a"))
    run("rib", "build", table, saved(tmp_path, "prefix,peer,withdrawn\n10.1.0.0/16,=a,yes\n"), "--out", table)
    assert json.loads(run("rib", "stats", table, "--json").stdout)["routes"] == 3


@pytest.mark.parametrize(
    "text",
    [
        "10.0.0.0 255.0.0.0\n0.0.0.0/0.0.0.0\n",
        "Destination,Genmask\n10.0.0.0,255.0.0.0\n0.0.0.0,0.0.0.0\n",
        "prefix,as_path,local_pref\n10.0.0.0/255.0.0.0,65001 65002 i,100.0\n0.0.0.0/0,?,\n",
    ],
)
def test_routes_as_routers_print_them(tmp_path, text):
    assert rib.show(saved(tmp_path, text))["prefix"].to_list() == ["0.0.0.0/0", "10.0.0.0/8"]


@pytest.mark.parametrize(
    ("later", "left"), [({"withdrawn": True}, []), ({"next_hop": "2.2.2.2"}, ["2.2.2.2"])]
)
def test_a_file_with_no_path_ids_speaks_for_all_of_a_peer_s_paths(later, left):
    first = pl.DataFrame(
        {"prefix": "10.0.0.0/8", "peer": list("aabb"), "next_hop": ["1.1.1.1", "2.2.2.2"] * 2}
    )
    table = rib.build([first, pl.DataFrame({"prefix": "10.0.0.0/8", "peer": "a"} | later)])
    assert table.routes(peer="a")["next_hop"].to_list() == left and len(table.routes(peer="b")) == 2
