import json

import polars as pl
import pytest
from pytest import approx

import wanplan
from tests.cli.test_commands import EXAMPLES, run

CASE = EXAMPLES / "links.csv", EXAMPLES / "demands.csv"


def test_each_row_is_what_solve_gives():
    alone = {
        "lp": {"method": "lp"},
        "pop:4": {"method": "pop", "parts": 4, "split": 0.5},
        "ncflow:3": {"method": "ncflow", "cluster_count": 3},
        "fleischer:0.3": {"method": "fleischer", "epsilon": 0.3},
        "smore": {"tunnels": "oblivious:4"},
        "cspf": {"method": "cspf"},
        "ecmp": {"method": "ecmp"},
    }
    found = wanplan.compare(*CASE, methods=list(alone), split=0.5, seed=3)
    assert (found.objective, found.methods["method"].to_list()) == ("max-flow", list(alone))
    for row in found.methods.to_dicts():
        solution = wanplan.solve(*CASE, objective="max-flow", seed=3, **alone[row["method"]])
        assert (row["value"], row["gap"]) == approx((solution.value, solution.gap))
        assert row["quality"] == approx(solution.value / found.methods["value"].max())


def test_auto_settles_on_one_objective_for_all():
    demands = wanplan.traffic.generate(CASE[0], utilization=0.8)
    found = wanplan.compare(CASE[0], demands, methods="lp,pop,ecmp")
    assert (found.objective, found.methods["quality"][0]) == ("min-mlu", 1)
    assert found.methods["value"][0] == approx(0.8, rel=1e-3)
    assert (found.methods["quality"][1:] < 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "lp,magic"}, "no method 'magic'"),
        ({"methods": "lp,cspf", "objective": "min-mlu"}, "cspf cannot"),
    ],
)
def test_unusable_methods_are_named_before_any_runs(options, message):
    with pytest.raises(wanplan.InputError, match=message):
        wanplan.compare("no such file", **options)


def test_the_commands_write_their_files(tmp_path):
    done = run(
        "compare",
        *CASE,
        "--methods",
        "lp,pop",
        "--parts",
        2,
        "--gap",
        "0.1%",
        "--workers",
        2,
        "--out",
        tmp_path,
    )
    assert "Proven gap" in done.stdout, done.stderr
    assert pl.read_csv(tmp_path / "methods.csv").columns[:4] == ["method", "value", "gap", "seconds"]
    run("traffic", "generate", CASE[0], "--steps", 4, "--out", tmp_path / "series.csv")
    summary = json.loads(
        run(
            "replay", CASE[0], tmp_path / "series.csv", "--methods", "auto,ecmp", "--out", tmp_path, "--json"
        ).stdout
    )
    assert (summary["method"], summary["matrices"], summary["seconds"]["solve"] > 0) == ("auto,ecmp", 4, True)
    assert len(pl.read_csv(tmp_path / "steps.csv")) == 8
