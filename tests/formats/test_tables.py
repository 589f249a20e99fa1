import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import wanplan
from tests.oracle import links_of

CLEAN = "source,target,capacity\nZürich,NA,2500.5\n01,1e3,10000\n"


def read(tmp_path, content, **options):
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return wanplan.read_network(tmp_path / "file", options=wanplan.ReadOptions(**options))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.encode() + "# für\n".encode() + "# für\n".encode("cp1252"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "Backbone links, 2026\n\n" + CLEAN.replace("\n", "\n\n,,\n# spare\n"),
        "A-end;B-end;Bandwidth\nZürich;NA;2.500,5\n01;1e3;10.000\n",
        'SRC,DST,capacity\nZürich,NA,"2,500.5"\n01,1e3,"10,000"\n',
        "id,name,source,target,capacity\n1,ring,Zürich,NA,2500.5\n2,ring,01,1e3,10000\n",
        "from,to,Capacity (Gbps)\nZürich,NA,2.5005\n01,1e3,10\n",
        "source,target,capacity_gbps,note\nZürich,NA,2500500 kbit/s,x\n01,1e3,10G,\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    network = read(tmp_path, content)
    assert network.nodes == ("Zürich", "NA", "01", "1e3")
    assert network.capacity == approx([2500.5, 10000])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source;target;capacity\na;b;1.234\n", r"row 2: capacity '1.234'.*--decimal"),
        ("title\n\nsource,target,capacity\n\na,b,1\na,c,10 furlongs\n", "row 6: capacity '10 furlongs'"),
        ("source,target,capacity\na,b,10,000\n", "row 2: '000' stands past the last column"),
        ("source,target,capacity\na,,10\n", "row 2: target is empty"),
        ("source,target,capacity (lanes)\na,b,10\n", "unknown unit 'lanes'"),
        ("source,target,capacity\na,b,inf\n", "past the limit"),
        ("link,source,target,capacity\nx,a,b,1\nx,b,c,1\n", "row 3: link 'x' is the id of row 2"),
        ("link,source,target,capacity\nx|y,a,b,1\n", "row 2: link 'x|y'"),
        ("source,target,capacity\n", "no rows"),
        (b"PAR1 cut short", "damaged Parquet"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, content, message):
    with pytest.raises(wanplan.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(("decimal", "capacity"), [(".", 1.234), (",", 1234)])
def test_an_option_settles_the_decimal_mark(tmp_path, decimal, capacity):
    assert read(tmp_path, "source;target;capacity\na;b;1.234\n", decimal=decimal).capacity == approx(
        [capacity]
    )


def test_mirrored_rows_are_one_way_arcs():
    network = wanplan.read_network(links_of(("a", "b", 10), ("b", "a", 4)))
    assert network.directed.all()
    assert "one-way" in network.warnings[0]
    assert wanplan.solve(network, {("b", "a"): 9}).carried == approx(4)


def test_parallel_links_stay_apart():
    assert wanplan.solve(links_of(("a", "b", 10), ("a", "b", 4)), {("b", "a"): 99}).carried == approx(14)


def test_parquet_and_pandas_read_like_csv(tmp_path):
    columns = {"source": [1, 2], "target": ["2", "3"], "capacity": [5.0, np.nan]}
    pl.DataFrame(columns).write_parquet(tmp_path / "links")
    for source in (tmp_path / "links", pd.DataFrame(columns)):
        network = wanplan.read_network(source, default_capacity="1G")
        assert (network.nodes, network.capacity.tolist()) == (("1", "2", "3"), [5, 1000])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"target": ["Paris", "Pariss"]}, "row 2: target 'Pariss'.*Did you mean 'Paris'"),
        ({"time": ["09:00", "09:05"]}, "2 matrices, from 09:00 to 09:05.*--at"),
        ({"time": ["2026-01-01", "soon"]}, "row 2: time 'soon' is not a date"),
        ({"class": ["1", "gold"]}, "row 2: class 'gold'"),
        ({"rate": [1.0, np.nan]}, "row 2: rate"),
    ],
)
def test_faulty_demands_are_named(columns, message):
    demands = pl.DataFrame({"source": "Rome", "target": "Paris", "rate": [1, 2]} | columns)
    with pytest.raises(wanplan.InputError, match=message):
        wanplan.solve(links_of(("Rome", "Paris", 1)), demands)


@pytest.mark.parametrize(("path", "message"), [("l1|l0", "no loop-free path"), ("l0|l9", "names 'l9'")])
def test_a_faulty_tunnel_is_named(path, message):
    tunnels = pl.DataFrame({"source": "a", "target": "c", "links": ["l0|l1", path]})
    with pytest.raises(wanplan.InputError, match=f"row 2: .*{message}"):
        wanplan.solve(links_of(("a", "b", 1), ("b", "c", 1)), {("a", "c"): 1}, tunnels=tunnels)
