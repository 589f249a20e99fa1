import ast
import itertools
import json
from collections import Counter

import cvxpy as cp
import numpy as np
import polars as pl
import pytest

import wanplan
from benchmarks.partition import jobs_of
from tests.cli.test_commands import EXAMPLES, run
from wanplan import partition

COUNTS = {"fast": 3, "slow": 4}


def case(seed):
    """Jobs, and throughputs by model, GPUs, type and the model beside it."""
    draws, speeds = np.random.default_rng(seed), {}
    for model, gpus, kind in itertools.product("pqr", (1, 2), COUNTS):
        speeds[model, gpus, kind, None] = own = draws.uniform(1, 9) * ((model, kind) != ("r", "slow"))
        speeds |= {(model, gpus, kind, other): own * draws.uniform(0.2, 1) for other in "pqr"}
    jobs = {"job": range(9), "model": draws.choice(list("pqr"), 9), "gpus": draws.integers(1, 3, 9)}
    return pl.DataFrame(
        jobs | {"weight": draws.uniform(1, 3, 9), "steps": draws.uniform(100, 300, 9)}
    ), speeds


def table_of(speeds):
    return pl.DataFrame(
        [(*key, each) for key, each in speeds.items()],
        ["model", "gpus", "gpu_type", "beside", "throughput"],
        orient="row",
    )


def sums(jobs, speeds, shares):
    """Each job's throughput and time, and each type's use.

    A share is a job, another or None, a type and its figure.
    """
    rows, speed, time, used = {each["job"]: each for each in jobs.to_dicts()}, Counter(), Counter(), Counter()
    for one, other, kind, share in shares:
        used[kind] += share * rows[one]["gpus"]
        for job, beside in [(one, None)] if other is None else [(one, other), (other, one)]:
            speed[job] += (
                share
                * speeds[
                    rows[job]["model"],
                    rows[job]["gpus"],
                    kind,
                    None if beside is None else rows[beside]["model"],
                ]
            )
            time[job] += share
    return [speed[each] for each in rows], time, used


def value(jobs, speeds, policy, throughputs):
    """To be maximised."""
    usual = np.array(
        [
            sum(speeds[*each, kind, None] * count / 7 for kind, count in COUNTS.items())
            for each in jobs["model", "gpus"].rows()
        ]
    )
    weight, gpus, steps = (jobs[each].to_numpy() for each in ("weight", "gpus", "steps"))
    if policy == "proportional":
        return weight / weight.sum() @ cp.log(cp.hstack(throughputs))
    return cp.min(
        cp.multiply(cp.hstack(throughputs), 100 / steps if policy == "makespan" else gpus / weight / usual)
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("policy", "sharing"),
    [("max-min", False), ("max-min", True), ("makespan", False), ("makespan", True), ("proportional", False)],
)
def test_the_whole_is_cvxpy_s_optimum_and_parts_and_the_baseline_are_feasible(seed, policy, sharing):
    jobs, speeds = case(seed)
    pairs = [
        (a, b)
        for a, b in itertools.combinations(range(9), 2)
        if sharing and jobs["gpus"][a] == jobs["gpus"][b]
    ]
    units = itertools.product([*((each, None) for each in range(9)), *pairs], COUNTS)
    options = [
        (*unit, kind, cp.Variable(nonneg=True))
        for unit, kind in units
        if all(speeds[*jobs["model", "gpus"].row(each), kind, None] for each in unit if each is not None)
    ]
    throughputs, time, used = sums(jobs, speeds, options)
    limits = [each <= 1 for each in time.values()] + [used[kind] <= count for kind, count in COUNTS.items()]
    best = cp.Problem(cp.Maximize(value(jobs, speeds, policy, throughputs)), limits).solve(cp.CLARABEL)
    for variant in ({"parts": 1}, {"parts": 2}, {"method": "gandiva"}):
        result = partition.gpus(
            jobs, table_of(speeds), gpus=COUNTS, policy=policy, space_sharing=sharing, **variant
        )
        throughputs, time, used = sums(jobs, speeds, result.allocation.rows())
        assert max(time.values()) <= 1 + 1e-6 and all(
            used[kind] <= count + 1e-6 for kind, count in COUNTS.items()
        )
        own = value(jobs, speeds, policy, throughputs).value
        assert result.jobs["throughput"].to_list() == pytest.approx(throughputs) and own <= best + 1e-6
        assert result.value == pytest.approx(
            {"max-min": own, "makespan": 100 / own, "proportional": np.exp(own)}[policy]
        )
        assert variant != {"parts": 1} or own == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("policy", "count", "sharing", "slack"),
    [("max-min", 256, True, 0.01), ("proportional", 4000, False, 0.001), ("makespan", 2000, False, 0.01)],
)
def test_on_gavel_s_measurements_parts_are_near_the_whole_and_beat_the_baseline(
    data, policy, count, sharing, slack
):
    file = data / "gavel/simulation_throughputs.json"
    jobs = jobs_of(file, count, sizes=(1,) if sharing else (1, 2, 4, 8))
    options = {
        "gpus": dict.fromkeys(("v100", "p100", "k80"), count // (4 if sharing else 30)),
        "policy": policy,
        "space_sharing": sharing,
    }
    whole, parted, greedy = (
        partition.gpus(jobs, file, **options | each)
        for each in ({"parts": 1}, {"parts": 4}, {"method": "gandiva"})
    )
    assert parted.value == pytest.approx(whole.value, rel=slack) and (greedy.value > parted.value) == (
        policy == "makespan"
    )
    speeds = {
        (*ast.literal_eval(key), kind, None if other == "null" else ast.literal_eval(other)[0]): each
        if other == "null"
        else each[0]
        for kind, measured in json.loads(file.read_text()).items()
        for key, own in measured.items()
        for other, each in own.items()
    }
    assert parted.jobs["throughput"].to_list() == pytest.approx(
        sums(jobs, speeds, parted.allocation.rows())[0]
    )


def test_the_example_runs_and_a_job_that_fits_nowhere_is_a_status(tmp_path):
    command = (
        "partition",
        "gpus",
        EXAMPLES / "jobs.csv",
        EXAMPLES / "throughputs.csv",
        "--space-sharing",
        "--out",
        tmp_path,
        "--gpus",
    )
    done = run(*command, "new=4,old=4")
    assert done.returncode == 0 and len(pl.read_csv(tmp_path / "jobs.csv")) == 6, done.stderr
    done = run(*command, "new=3,old=2")
    assert done.returncode == 1 and "infeasible" in done.stdout and "'vision-3'" in done.stdout
    assert [each.name for each in tmp_path.iterdir()] == ["summary.json"]


def test_bad_input_is_named(tmp_path):
    jobs, speeds = case(0)
    (broken := tmp_path / "broken.json").write_text('{"fast": {"p": 1}}')
    for changes, words in (
        ({"gpus": "fast=3,medium=1"}, "GPU type 'medium'"),
        ({"gpus": "fast"}, "v100=32"),
        ({"jobs": jobs.with_columns(gpus=3)}, "on 3 GPUs"),
        ({"jobs": jobs.with_columns(weight=0)}, "row 1: weight"),
        ({"jobs": jobs.drop("steps"), "policy": "makespan"}, "column steps"),
        ({"throughputs": pl.concat([table_of(speeds)] * 2)}, "measured twice"),
        ({"throughputs": broken}, "not Gavel's JSON"),
        ({"policy": "proportional", "space_sharing": True}, "no space sharing"),
    ):
        with pytest.raises(wanplan.InputError, match=words):
            partition.gpus(**{"jobs": jobs, "throughputs": table_of(speeds), "gpus": COUNTS} | changes)


def test_only_makespan_needs_every_job_s_steps():
    (jobs, speeds), options = case(0), {"gpus": COUNTS}
    gaps = jobs.with_columns(steps=pl.when(pl.col("job") > 0).then("steps"))
    assert (
        partition.gpus(gaps, table_of(speeds), **options).value
        == partition.gpus(jobs, table_of(speeds), **options).value
    )
    with pytest.raises(wanplan.InputError, match="row 1: steps is empty"):
        partition.gpus(gaps, table_of(speeds), policy="makespan", **options)


def test_a_misspelt_model_among_the_throughputs_is_warned_of(tmp_path):
    text = (EXAMPLES / "throughputs.csv").read_text()
    for edited, words in (
        (text, []),
        (text.replace("ResNet,1,new,,", "resnet,1,new,,"), ["'ResNet' on 'new'"]),
        (text.replace(",ResNet,", ",Resnet,"), ["'Resnet' beside"]),
    ):
        (file := tmp_path / "throughputs.csv").write_text(edited)
        notes = partition.gpus(EXAMPLES / "jobs.csv", file, gpus="new=4,old=4").summary["warnings"]
        assert all(each in note for each, note in zip(words, notes, strict=True))
