import ipaddress
import json
import random

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tests.cli.test_commands import run
from tests.samples import saved
from tests.traffic.captures import START, capture
from wanplan import traffic

UNSPLIT = [0.2, 0.3, 0.9, 0.4, 0.5, 0.5, 0.6, 0.7]


def parts_of(draws):
    """A flow, split by the paper's process over the first eight bits."""
    parts = {0: 1.0}
    for bit, chance in enumerate(UNSPLIT):
        for start, size in list(parts.items()):
            if draws.random() > chance:
                smaller = size * draws.uniform(0, 0.5)
                parts[start], parts[start | 128 >> bit] = draws.sample([smaller, size - smaller], 2)
    return parts


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    draws = random.Random(0)
    rows = [
        (f"{first}.0.0.1", str(ipaddress.ip_address(2**31 + flow)), round(size * 1e12) + 1, START)
        for flow in range(1500)
        for first, size in parts_of(draws).items()
    ]
    file = tmp_path_factory.mktemp("split") / "records.csv"
    pl.DataFrame(rows, ["sa", "da", "ibyt", "ts"], orient="row").write_csv(file)
    return file


def test_the_fit_finds_the_process_that_made_the_records(records):
    found = traffic.split(records, count=1500, largest="70%")
    lengths, draws = found.lengths, random.Random(1)
    assert lengths["unsplit"].to_list() == approx([1, *UNSPLIT, *[1] * 24], abs=0.04)
    assert lengths["largest"].to_list() == approx(lengths["measured"].to_list(), abs=0.05)
    assert lengths["largest"][8] == approx(
        np.quantile([max(parts_of(draws).values()) for _ in range(3000)], 0.9), abs=0.03
    )
    assert lengths["largest"][found.length["IPv4"]] <= 0.7 < lengths["largest"][found.length["IPv4"] - 1]


def test_rounding_keeps_within_the_stated_deviation(records):
    found, draws = traffic.split(records, count=1500, deviation="60%", sharing=20), random.Random(2)
    assert 0 < found.length["IPv4"] <= 8
    loads = [
        sum(size for _ in range(40) for size in parts_of(draws).values() if draws.random() < 0.5)
        for _ in range(100)
    ]
    assert np.quantile(np.abs(np.array(loads) / 20 - 1), 0.9) <= found.lengths["deviation"][8]


def test_single_sources_cannot_be_split(tmp_path):
    done = run("traffic", "split", saved(tmp_path, capture()), "--out", tmp_path / "out", "--json")
    assert [(each["family"], each["length"]) for each in json.loads(done.stdout)["families"]] == [
        ("IPv4", None),
        ("IPv6", None),
    ]
    assert len(pl.read_csv(tmp_path / "out/lengths.csv")) == 33 + 129 and "rests on only" in done.stderr
