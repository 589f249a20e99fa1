"""`wanplan.partition.solve`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from wanplan.api.checks import check_number, check_seed, check_threads, warn
from wanplan.api.methods import workers_for
from wanplan.formats.tables.reader import as_frame
from wanplan.model.arrays import Floats, Ints
from wanplan.model.choices import Partitioning, ResourceSharing, check_choice
from wanplan.model.errors import InputError
from wanplan.model.run import Run
from wanplan.parts.pop import Part, divide, doubts, portions, solve_parts
from wanplan.report.text import some_of

Solver = Callable[[pl.DataFrame, pl.DataFrame], pl.DataFrame | None]
Columns = str | Sequence[str]
MOST_PARTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Joined:
    """The parts' answers as one, as `wanplan.partition.solve` returns them."""

    status: str
    """`solved`, or `infeasible` where a part has no answer. The whole problem may still have one."""
    cause: str | None
    allocation: pl.DataFrame
    """Empty unless it is solved."""
    parts: pl.DataFrame
    """A row per part: `part, clients, resources, demand, solved`."""
    seconds: dict[str, float]
    warnings: tuple[str, ...]


def solve(
    clients: pl.DataFrame,
    resources: pl.DataFrame,
    solver: Solver,
    *,
    parts: int = 16,
    demand: str | None = None,
    capacity: Columns = (),
    partitioning: Partitioning = "random",
    strata: Columns = (),
    split: float = 0.0,
    sharing: ResourceSharing = "whole",
    amounts: Columns = (),
    threads: int = 1,
    workers: int | None = None,
    cluster: str | None = None,
    seed: int = 0,
) -> Joined:
    """Deal clients and resources into parts, give each to `solver(clients, resources)`, and join the answers.

    The solver returns a dataframe, or None where its part is infeasible. `demand` names the clients' size,
    which `split` divides. `sharing` deals the resources `whole`, or gives every part all of them with their
    `capacity` columns cut. The answers' `amounts` are added up over rows that agree in all else.

    >>> import polars as pl, wanplan
    >>> jobs, disks = pl.DataFrame({"need": [1.0] * 100}), pl.DataFrame({"disk": ["x"], "room": [60.0]})
    >>> def fill(jobs, disks):
    ...     return disks.select("disk", used=pl.col("room").clip(0, jobs["need"].sum()))
    >>> options = {"demand": "need", "capacity": "room", "sharing": "equal", "amounts": "used"}
    >>> wanplan.partition.solve(jobs, disks, fill, parts=4, **options).allocation.rows()
    [('x', 60.0)]
    """
    check_options(parts, partitioning, threads, seed)
    check_number("split", split, 0, 100)
    check_choice("sharing", sharing, ResourceSharing)
    clients, resources = _frame(clients, "the clients"), _frame(resources, "the resources")
    capacities, sums = _listed(capacity), _listed(amounts)
    if clients.is_empty() or resources.is_empty():
        raise InputError("There are no clients, or no resources. Give a row for each.")
    if (split and demand is None) or (sharing != "whole" and not capacities):
        raise InputError(
            "Only a stated column can be split. Give demand= with split=, and capacity= with sharing=."
        )
    size = _figures(clients, demand, "clients")
    rooms = [_figures(resources, each, "resources") for each in capacities] or [np.ones(len(resources))]
    with Run(threads, seed) as run, workers_for(run, workers, cluster) as pool:
        with run.stage("partition"):
            count = min(parts, len(resources)) if sharing == "whole" else parts
            dealt = divide(size, _strata(clients, _listed(strata)), count, partitioning, split, run.random)
            held = (
                divide(rooms[0], None, len(dealt), "stratified", 0, run.random) if sharing == "whole" else []
            )
            shares = portions(dealt) if sharing == "by-demand" else np.full(len(dealt), 1 / len(dealt))
            given = [resources[each.clients] for each in held] or [
                resources.with_columns(pl.col(capacities) * each) for each in shares
            ]
            problems = [
                (_clients_of(clients, each, demand if split else None), own)
                for each, own in zip(dealt, given, strict=True)
            ]
            warn(notes := doubts(dealt, "clients", "Use fewer parts, or a higher split.", held))
        with run.stage("solve"):
            answers = solve_parts(pool, partial(_answer, solver), problems)
        failed = [str(number) for number, each in enumerate(answers) if each is None]
        with run.stage("join"):
            allocation = (
                pl.DataFrame() if failed else _joined([each for each in answers if each is not None], sums)
            )
    rows = [
        (at, len(own), len(other), part.demand.sum(), each is not None)
        for at, ((own, other), part, each) in enumerate(zip(problems, dealt, answers, strict=True))
    ]
    cause = (
        f"The solver has no answer for {len(failed)} of the {len(dealt)} parts. "
        "Use fewer, or partition by equal load."
        if failed
        else None
    )
    table = pl.DataFrame(rows, ["part", "clients", "resources", "demand", "solved"], orient="row")
    return Joined("infeasible" if failed else "solved", cause, allocation, table, run.seconds, tuple(notes))


def check_options(parts: int, partitioning: Partitioning, threads: int | None, seed: int) -> None:
    check_number("number of parts", parts, 1, MOST_PARTS, whole=True)
    check_choice("partitioning", partitioning, Partitioning)
    check_threads(threads)
    check_seed(seed)


def _answer(solver: Solver, problem: tuple[pl.DataFrame, pl.DataFrame]) -> pl.DataFrame | None:
    return None if (answer := solver(*problem)) is None else _frame(answer, "the solver's answer")


def _frame(source: object, what: str) -> pl.DataFrame:
    return as_frame(source, what, "Give a dataframe of polars or pandas.")


def _clients_of(clients: pl.DataFrame, part: Part, demand: str | None) -> pl.DataFrame:
    return clients[part.clients].with_columns([pl.Series(demand, part.demand)] if demand else [])


def _joined(answers: list[pl.DataFrame], amounts: list[str]) -> pl.DataFrame:
    try:
        rows = pl.concat([each for each in answers if len(each)] or answers, how="vertical_relaxed")
    except pl.exceptions.PolarsError:
        raise InputError(
            "The solver's answers differ in their columns. Return the same ones for each part."
        ) from None
    _require_columns(rows, amounts, "solver's answers")
    if not amounts:
        return rows
    for name in (each for each in amounts if len(rows) and not rows[each].dtype.is_numeric()):
        raise InputError(
            f"The solver's answers have {rows[name].dtype} in {name!r}. Name only numbers in amounts=."
        )
    keys = [each for each in rows.columns if each not in amounts]
    return rows.group_by(keys, maintain_order=True).sum().select(rows.columns) if keys else rows.sum()


def _figures(rows: pl.DataFrame, column: str | None, what: str) -> Floats:
    if column is None:
        return np.ones(len(rows))
    _require_columns(rows, [column], what)
    figures = (
        rows[column].cast(pl.Float64)
        if rows[column].dtype.is_numeric()
        else pl.Series([None], dtype=pl.Float64)
    )
    for row in (~(figures.is_finite() & (figures >= 0)).fill_null(False)).arg_true()[:1]:
        raise InputError(
            f"The {what}, row {row + 1}: {column} is {rows[column][row]!r}. Give a number, 0 or more."
        )
    return figures.to_numpy(writable=True)


def _strata(clients: pl.DataFrame, columns: list[str]) -> Ints | None:
    _require_columns(clients, columns, "clients")
    return clients.select(pl.struct(columns).rank("dense")).to_numpy().astype(np.int64) if columns else None


def _require_columns(rows: pl.DataFrame, columns: list[str], what: str) -> None:
    for name in (each for each in columns if each not in rows):
        raise InputError(f"The {what} have no column {name!r}. Use one of {some_of(rows.columns, 10)}.")


def _listed(columns: Columns) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)
