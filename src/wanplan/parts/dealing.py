"""POP's two steps before solving: split the largest clients, and deal all into parts."""

import heapq

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.choices import Partitioning
from wanplan.model.compiled import kernel


def split_largest(size: Floats, extra: float) -> tuple[Ints, Floats]:
    """Halve the largest client until there are `extra` times as many more.

    Returns each piece's owner and size.
    """
    splits = int(extra * len(size))
    return _halved(size.copy(), splits) if splits else (np.arange(len(size)), size)


def deal(
    owner: Ints, size: Floats, groups: Ints, parts: int, how: Partitioning, random: np.random.Generator
) -> Ints:
    """Each piece's part. `groups` has a row per piece, of the groups that it is in.

    `random` deals the owners like cards, so the pieces of one go to different parts. `power-of-two` evens out
    every group over the parts. `skewed` keeps the first groups together, which is the way not to do it.
    `stratified` gives every part as many of each first group, and of each size, as any other. `equal-load`
    gives the largest that is left to the lightest part.
    """
    order, part = (
        np.argsort(random.permutation(owner.max() + 1)[owner], kind="stable"),
        np.empty(len(size), np.int64),
    )
    if how == "power-of-two":
        return _better_of_two(size, groups, order, random.integers(parts, size=(len(size), 2)), parts)
    if how in ("stratified", "equal-load"):
        strata = groups[order, 0] * (how == "stratified")
        return _to_the_lightest(size, order[np.lexsort((-size[order], strata))], parts, how == "stratified")
    if how == "skewed":
        part[order[np.argsort(groups[order, 0], kind="stable")]] = np.arange(len(size)) * parts // len(size)
    else:
        part[order] = np.arange(len(size)) % parts
    return part


@kernel
def _halved(size: Floats, splits: int) -> tuple[Ints, Floats]:
    heap = [(-size[client], client) for client in range(len(size))]
    heapq.heapify(heap)
    for _ in range(splits):
        half = heap[0][0] / 2, heap[0][1]
        heapq.heapreplace(heap, half)
        heapq.heappush(heap, half)
    return np.array([client for _, client in heap]), np.array([-piece for piece, _ in heap])


@kernel
def _better_of_two(size: Floats, groups: Ints, order: Ints, choices: Ints, parts: int) -> Ints:
    held, part = np.zeros((groups.max() + 1, parts)), np.empty(len(size), np.int64)
    for client in order:
        one, other, lead = choices[client, 0], choices[client, 1], 0.0
        for group in groups[client]:
            lead += held[group, one] - held[group, other]
        part[client] = other if lead > 0.0 else one
        for group in groups[client]:
            held[group, part[client]] += size[client]
    return part


@kernel
def _to_the_lightest(size: Floats, order: Ints, parts: int, in_rounds: bool) -> Ints:
    """`in_rounds`, every part gets one before any gets another."""
    heap, part = [(0, 0.0, 0, number) for number in range(parts)], np.empty(len(size), np.int64)
    for client in order:
        _, load, count, part[client] = heap[0]
        heapq.heapreplace(heap, ((count + 1) * in_rounds, load + size[client], count + 1, part[client]))
    return part
