"""POP for any allocation problem: split the clients, deal them and the resources into parts, and solve each.

Narayanan et al., SOSP 2021.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.choices import Partitioning
from wanplan.parts.dealing import deal, split_largest
from wanplan.parts.workers import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")
_FEW_CLIENTS, _LARGE_CLIENT, _FEW_RESOURCES, _UNEVEN = 10, 0.25, 4, 1.25


class Part(NamedTuple):
    clients: Ints
    """They rise."""
    demand: Floats
    """What each of them has in this part."""


def divide(
    demand: Floats,
    groups: Ints | None,
    parts: int,
    how: Partitioning,
    split: float,
    random: np.random.Generator,
) -> list[Part]:
    """`groups` has a row for each client. No part is empty, since it would waste its resources."""
    owner, size = split_largest(demand, split)
    groups = np.zeros((len(demand), 1), np.int64) if groups is None else groups
    part = deal(owner, size, groups[owner], min(parts, len(size)), how, random)
    keys, piece = np.unique(part * len(demand) + owner, return_inverse=True)
    part, client = np.divmod(keys, len(demand))
    edges = np.flatnonzero(np.diff(part)) + 1
    return list(map(Part, np.split(client, edges), np.split(sum_by(piece, size, len(keys)), edges)))


def portions(parts: Sequence[Part]) -> Floats:
    """Of a resource that is split by demand."""
    totals = np.array([each.demand.sum() for each in parts])
    return totals / totals.sum() if totals.all() else np.full(len(parts), 1 / len(parts))


def solve_parts(
    workers: Workers, solve: Callable[[Item], Result], problems: Sequence[Item], what: str = "POP's part"
) -> list[Result]:
    return list(workers.map(solve, problems, lambda number: f"{what} {number + 1} of {len(problems)}"))


def doubts(parts: Sequence[Part], noun: str, way_out: str, resources: Sequence[Part] = ()) -> list[str]:
    """Where the problem is not granular enough for these parts.

    `resources` are those that were dealt whole.
    """
    if len(parts) < 2:
        return []
    totals, notes = np.array([each.demand.sum() for each in parts]), []
    if (fewest := min(len(each.clients) for each in parts)) < _FEW_CLIENTS:
        notes.append(f"a part has only {fewest} of the {noun}. Use fewer parts.")
    elif (largest := _largest_lump(parts)) > _LARGE_CLIENT * totals.mean():
        notes.append(f"one of the {noun} has {largest / totals.mean():.0%} of a part's demand. {way_out}")
    if resources and (fewest := min(len(each.clients) for each in resources)) < _FEW_RESOURCES:
        notes.append(f"a part has only {fewest} of the resources. Use fewer parts, or split the resources.")
    elif resources and totals.any():
        held = np.array([each.demand.sum() for each in resources]) + 1e-300
        if (strain := (totals / totals.sum() / held).max() * held.sum()) > _UNEVEN:
            notes.append(f"a part has {strain:.3g} times its share of the demand. Partition by equal load.")
    return [f"The problem is not granular, so POP may do badly: {each}" for each in notes]


def _largest_lump(parts: Sequence[Part]) -> float:
    """A client that is spread over all parts about evenly does no harm, however large it is."""
    clients, demand = (np.concatenate(each) for each in zip(*parts, strict=True))
    even = np.bincount(clients, demand)[clients] / len(parts)
    return float(demand[demand > _UNEVEN * even].max(initial=0))
