import itertools
import json
import math
import re
import shutil
import subprocess
from collections import Counter
from functools import partial

import networkx as nx
import numpy as np
import polars as pl
import pytest

import wanplan
from tests.cli.test_commands import EXAMPLES, run


def peak(links, paths):
    """Each path is a source, its links and a rate."""
    ends, load = (
        {
            link: (one, other, capacity)
            for link, one, other, capacity in links["link", "source", "target", "capacity"].rows()
        },
        Counter(),
    )
    for at, text, rate in paths:
        for link in text.split("|"):
            load[link, at] += rate / ends[link][2]
            at = ends[link][1 - ends[link].index(at)]
    return max(load.values())


@pytest.mark.parametrize("seed", range(8))
def test_weights_are_rounded_shares_whose_peak_is_stated_and_near_the_least(seed):
    draws, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(7, 4, 0.3, seed=seed)
    rows = [
        (f"l{at}", f"n{one}", f"n{other}", draws.uniform(50, 150))
        for at, (one, other) in enumerate(graph.edges)
    ]
    links = pl.DataFrame(rows, ["link", "source", "target", "capacity"], orient="row")
    demands = {(f"n{one}", f"n{(one + 3) % 7}"): draws.uniform(20, 90) for one in range(6)}
    plan = wanplan.solve(links, demands, objective="min-mlu", method="lp")
    result, choices = wanplan.export(links, plan, buckets=4), []
    for pair, total in demands.items():
        own = plan.paths.filter(source=pair[0], target=pair[1])
        near = [
            {math.floor(4 * each / total + 1e-6), math.ceil(4 * each / total - 1e-6)} for each in own["rate"]
        ]
        sums = (each for each in itertools.product(*near) if sum(each) == 4)
        choices.append(
            [
                [
                    (pair[0], text, total * weight / 4)
                    for text, weight in zip(own["links"], each, strict=True)
                    if weight
                ]
                for each in sums
            ]
        )
        chosen = result.weights.filter(source=pair[0], target=pair[1])
        assert {
            text: pytest.approx(total * weight / 4) for text, weight in chosen["links", "weight"].rows()
        } in [{text: rate for _, text, rate in each} for each in choices[-1]]
    least = min(peak(links, itertools.chain(*each)) for each in itertools.product(*choices))
    assert result.max_utilization == pytest.approx(
        peak(links, result.weights["source", "links", "rate"].rows())
    )
    assert result.planned_max_utilization == pytest.approx(plan.max_utilization)
    assert least - 1e-9 <= result.max_utilization <= least * 1.05
    assert wanplan.export(links, plan, buckets=10_000).max_utilization < plan.max_utilization * 1.001


@pytest.mark.skipif(not shutil.which("vtysh"), reason="needs FRR's vtysh")
@pytest.mark.parametrize("column", ["label", "address"])
def test_frr_parses_the_policies_and_they_are_the_paths_of_the_json(tmp_path, column):
    links = pl.read_csv(EXAMPLES / "links.csv").with_columns(pl.col("link") + " ;exit").with_row_index("at")
    links.drop("at").write_csv(network := tmp_path / "network.csv")
    sides = [
        links.select(
            "link",
            source=end,
            label=100 + 2 * pl.col("at") + side,
            address=pl.format(f"10.0.{{}}.{side + 1}", "at"),
        )
        for side, end in enumerate(("source", "target"))
    ]
    (segments := pl.concat(sides)).select("link", "source", column).write_csv(tmp_path / "segments.csv")
    ids = {name: f"10.9.0.{at}" for at, name in enumerate(segments["source"].unique().sort(), 1)}
    pl.DataFrame({"node": list(ids), "router_id": list(ids.values())}).write_csv(tmp_path / "routers.csv")
    wanplan.solve(network, EXAMPLES / "demands.csv").write(tmp_path / "plan", report=False)
    (out := tmp_path / "out").mkdir()
    (out / "frr-10.9.9.9.conf").write_text("of an earlier run")
    done = run(
        "export",
        network,
        tmp_path / "plan",
        "--segments",
        tmp_path / "segments.csv",
        "--routers",
        tmp_path / "routers.csv",
        "--out",
        out,
    )
    assert done.returncode == 0 and "points" in done.stdout, done.stderr
    texts = {each.stem[4:]: each.read_text() for each in out.glob("*.conf")}
    assert set(texts) == set(ids.values())
    for name, text in [*texts.items(), ("broken", texts["10.9.0.1"].replace("index 10", "index ten"))]:
        (tmp_path / "try.conf").write_text(text)
        assert (
            subprocess.run(["vtysh", "--dryrun", "-f", tmp_path / "try.conf"], capture_output=True).returncode
            == 0
        ) == (name != "broken")
    link_of = {str(own): link for link, own in segments["link", column].rows()}
    for group in json.loads((out / "weights.json").read_text())["groups"]:
        assert sum(each["weight"] for each in group["paths"]) == 16
        for path in group["paths"]:
            name, text = f"wanplan-{ids[group['target']]}-{path['color']}", texts[ids[group["source"]]]
            listed = re.findall(
                r"(?:label|adjacency) (\S+)", text.split(f"  segment-list {name}\n")[1].split("exit")[0]
            )
            assert [link_of[each] for each in listed] == path[
                "links"
            ] and f"{name}-weight-{path['weight']}\n" in text


def test_bad_input_is_named():
    links = pl.DataFrame({"link": ["p"], "source": "10.0.0.1", "target": "b", "capacity": 10})
    plan = pl.DataFrame({"source": ["10.0.0.1"], "target": "b", "rate": 5, "links": "p"})
    label, routers = (
        links.select("link", "source", label=16),
        pl.DataFrame({"node": ["b"], "router_id": "10.0.0.2"}),
    )
    assert list(wanplan.export(links, plan, segments=label, routers=routers).frr) == ["10.0.0.1"]
    assert wanplan.export(links, plan.clear()).max_utilization == 0
    for options, words in (
        ({"buckets": 0}, "from 1 to"),
        ({"segments": label}, "'b' has no router id"),
        ({"segments": label.with_columns(label=3), "routers": routers}, "no MPLS label"),
        (
            {"segments": label.with_columns(source=pl.lit("b")), "routers": routers},
            "'p' has no segment at '10.0.0.1'",
        ),
    ):
        with pytest.raises(wanplan.InputError, match=words):
            wanplan.export(links, plan, **options)


def test_a_segment_must_name_one_way_out_of_its_router(caplog):
    links = pl.DataFrame({"link": ["p", "q", "r"], "source": "a", "target": ["b", "b", "c"], "capacity": 10})
    plan = pl.DataFrame({"source": ["a"], "target": "b", "rate": 5, "links": "p"})
    routers = pl.DataFrame({"node": ["a", "b"], "router_id": ["10.0.0.1", "10.0.0.2"]})
    own, ends = links.select("link", "source"), pl.DataFrame({"link": "p", "source": ["a", "b"]})
    export = partial(wanplan.export, links, plan, routers=routers)
    export(segments=own.with_columns(label=pl.Series([16, 16, 17])))
    assert "router chooses" in caplog.text
    for segments, words in (
        (own.with_columns(label=pl.Series([16, 17, 16])), "row 3: link 'r' has the same segment as 'p'"),
        (own.with_columns(link=pl.lit("pp"), label=16), "'pp' is no link"),
        (ends.with_columns(address=pl.lit("10.1.0.1")), "different addresses"),
        (ends.with_columns(address=pl.Series(["10.1.0.1", "fd00::1"])), "both IPv4 or both IPv6"),
    ):
        with pytest.raises(wanplan.InputError, match=words):
            export(segments=segments)
