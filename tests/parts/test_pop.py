import re

import numpy as np
import polars as pl
import pytest

import wanplan
from tests.cli.test_commands import EXAMPLES
from tests.oracle import links_of
from wanplan import partition

RANDOM = np.random.default_rng(0)
CLIENTS = pl.DataFrame(
    {"client": range(600), "need": RANDOM.lognormal(0, 0.8, 600), "kind": RANDOM.choice(list("xyz"), 600)}
)
RESOURCES = pl.DataFrame({"resource": range(40), "room": RANDOM.uniform(5, 9, 40)})
COLUMNS = {"demand": "need", "capacity": "room"}


def seen_by_the_solver(clients=CLIENTS, resources=RESOURCES, **options):
    parts = []
    joined = partition.solve(
        clients, resources, lambda *own: parts.append(own) or own[0], **COLUMNS | options
    )
    return parts, joined


def test_the_manual_s_cvxpy_model_is_feasible_and_near_the_whole_optimum():
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", (EXAMPLES.parent / "docs/partition.md").read_text(), re.DOTALL)[1],
        names,
    )
    tasks, machines, given = names["tasks"], names["machines"], names["joined"].allocation
    for rows, key, limit in ((tasks, "task", "need"), (machines, "machine", "room")):
        sums = given.group_by(key).agg(pl.sum("amount")).join(rows, key)
        assert (sums["amount"] <= sums[limit] + 1e-6).all()
    best = tasks.sort("worth", descending=True)
    filled = best["need"].cum_sum().clip(0, machines["room"].sum())
    optimum, own = (best["worth"] * filled.diff().fill_null(filled[0])).sum(), given.join(tasks, "task")
    assert (
        0.99 * optimum < (own["worth"] * own["amount"]).sum() <= optimum + 1e-6
        and not names["joined"].warnings
    )


@pytest.mark.parametrize("partitioning", ["random", "stratified", "equal-load"])
@pytest.mark.parametrize("sharing", ["whole", "equal", "by-demand"])
@pytest.mark.parametrize("split", [0, 0.5])
def test_nothing_is_lost_or_given_twice(partitioning, sharing, split):
    parts, joined = seen_by_the_solver(
        parts=6, partitioning=partitioning, sharing=sharing, split=split, strata="kind", amounts="need"
    )
    assert joined.allocation.sort("client")["need"].to_list() == pytest.approx(CLIENTS["need"].to_list())
    rooms = pl.concat(each for _, each in parts).group_by("resource").sum().sort("resource")
    assert rooms["room"].to_list() == pytest.approx(RESOURCES["room"].to_list()) and len(parts) == 6
    needs, rooms = (
        np.array([own[at][name].sum() for own in parts]) for at, name in enumerate(("need", "room"))
    )
    assert (sum(len(own) for own, _ in parts) > 600) == bool(split)
    assert sharing != "by-demand" or np.ptp(needs / rooms) < 1e-9
    assert partitioning != "equal-load" or np.ptp(needs) < CLIENTS["need"].quantile(0.1)
    if partitioning == "stratified" and not split:
        assert all(np.ptp([(own["kind"] == kind).sum() for own, _ in parts]) <= 2 for kind in "xyz")


def test_the_seed_fixes_the_parts_wherever_they_run():
    def numbered(clients, _):
        return clients.select("client", first=pl.first("client"))

    one, again, other = (
        partition.solve(CLIENTS, RESOURCES, numbered, parts=4, **each).allocation
        for each in ({}, {"workers": 2}, {"seed": 1})
    )
    assert one.equals(again) and not one.equals(other)


def test_a_problem_that_is_not_granular_is_warned_of():
    giant = CLIENTS.with_columns(CLIENTS["need"].clone().scatter(0, 500.0))
    for clients, options, words in (
        (CLIENTS[:30], {}, "only 7 of the clients"),
        (giant, {"sharing": "equal"}, "higher split"),
        (CLIENTS, {"parts": 20}, "only 2 of the resources"),
        (giant, {"partitioning": "stratified"}, "times its share"),
    ):
        assert words in " ".join(seen_by_the_solver(clients, **{"parts": 4} | options)[1].warnings)
    assert not seen_by_the_solver(giant, parts=4, split=0.1, partitioning="equal-load")[1].warnings
    plan = wanplan.solve(
        links_of(("a", "b", 5), ("b", "c", 5)),
        {("a", "b"): 9, ("a", "c"): 1},
        method="pop",
        objective="max-flow",
    )
    assert "not granular" in " ".join(plan.warnings)


def test_an_infeasible_part_is_a_status_and_bad_input_an_error():
    joined = partition.solve(CLIENTS, RESOURCES, lambda own, _: None if 0 in own["client"] else own, parts=4)
    assert (joined.status, len(joined.allocation), joined.parts["solved"].sum()) == (
        "infeasible",
        0,
        3,
    ) and "1 of the 4" in joined.cause
    for options, words in (
        ({"demand": "nede"}, "no column 'nede'"),
        ({"demand": "kind"}, "row 1"),
        ({"demand": None, "split": 1}, "demand="),
        ({"amounts": "x"}, "no column 'x'"),
        ({"amounts": "kind"}, "only numbers"),
    ):
        with pytest.raises(wanplan.InputError, match=words):
            seen_by_the_solver(**options)
