import json
import subprocess
import sys

import pytest

from tests import samples
from tests.cli.test_commands import EXAMPLES, run
from tests.samples import saved
from tests.traffic.captures import SITES, capture


def summary_of(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert "method" in summary and "solve" in summary["seconds"]
    return summary


def test_info_and_convert(tmp_path):
    model = saved(tmp_path, samples.PYNTM)
    summary = summary_of("info", model)
    assert (summary["nodes"], summary["links"], summary["demands"]["pairs"]) == (3, 2, 2)
    assert "latency from coordinates" in run("info", model).stdout
    files = summary_of("convert", model, "--out", tmp_path / "net.csv")["files"]
    solved = summary_of("solve", files["network"], files["demands"], "--nodes", files["nodes"])
    assert solved["carried"] == pytest.approx(2540)


def test_a_series_is_generated_picked_and_planned(tmp_path):
    links, series = EXAMPLES / "links.csv", tmp_path / "series.parquet"
    assert (
        summary_of("traffic", "generate", links, "--steps", 3, "--utilization", "60%", "--out", series)[
            "matrices"
        ]
        == 3
    )
    refused = run("solve", links, series)
    assert (refused.returncode, "--at peak" in refused.stderr) == (2, True)
    assert summary_of("solve", links, series, "--at", "2000-01-01 00:00")["value"] == pytest.approx(
        0.6, rel=2e-3
    )
    picked = summary_of("traffic", "pick", links, series, "--at", "p50", "--out", tmp_path / "one.csv")
    assert summary_of("solve", links, tmp_path / "one.csv")["demand"] == pytest.approx(picked["total"])


def test_flows_from_a_pipe_become_a_plan(tmp_path):
    sites = saved(tmp_path, "prefix,site\n" + "".join(f"{prefix},{site}\n" for prefix, site in SITES.items()))
    command = [
        sys.executable,
        "-m",
        "wanplan",
        "traffic",
        "from-flows",
        "-",
        "--sites",
        sites,
        "--out",
        tmp_path / "out",
    ]
    done = subprocess.run(command, input=capture(), capture_output=True, check=True)
    assert b"5.00% unmatched" in done.stdout
    assert len((tmp_path / "out/flows.csv").read_text().splitlines()) == 4
    solved = summary_of("solve", saved(tmp_path, samples.LINKS, "links"), tmp_path / "out/demands.csv")
    assert solved["carried"] == pytest.approx(1800 * 120 * 8e-6 / 119)
    subprocess.run([*command, "--no-flows"], input=capture(), capture_output=True, check=True)
    assert not (tmp_path / "out/flows.csv").exists()
