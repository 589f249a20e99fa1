"""Which prefixes of a forest match a query, and their routes."""

from typing import NamedTuple

import numpy as np

from wanplan.forest.subtrees import (
    ATTRIBUTES_MASK,
    BITMAP,
    BLOCK,
    CHILDREN,
    COUNT_MASK,
    ID,
    NONE,
    POSITION_SHIFT,
    SOURCE_MASK,
    SOURCE_SHIFT,
    TREES,
    Forest,
    branch_of,
    find,
    first_try,
    id_of,
    is_wide,
    length_at,
    level_of,
    position_of,
    prefix_at,
)
from wanplan.model.arrays import Bools, Ints
from wanplan.model.bits import leading_zeros, top_ones, trailing_zeros
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.model.prefixes import Prefixes

EXACT, LONGEST, COVERING, SUBNETS = range(4)
_AT_ONCE = 512

_ABOVE = np.array([sum({1 << (at >> up) for up in range(7)}) & ~1 for at in range(64)], np.uint64).view(
    np.int64
)
"""For each position, itself and its ancestors."""
_BELOW = np.array(
    [sum(1 << at for at in range(64) if _ABOVE[at] >> top & 1) for top in range(64)], np.uint64
).view(np.int64)
_BRANCHES = np.array(
    [sum(1 << at for at in range(64) if _ABOVE[32 | at >> 1] >> top & 1) for top in range(64)], np.uint64
).view(np.int64)
"""For each position, the children of its subtree that lie under it."""


class Found(NamedTuple):
    """Routes."""

    query: Ints
    prefixes: Prefixes
    source: Ints
    attributes: Ints

    @staticmethod
    def empty(size: int) -> "Found":
        return Found(np.zeros(size, np.int64), Prefixes.empty(size), *np.zeros((2, size), np.int64))

    @staticmethod
    def joined(parts: list["Found"]) -> "Found":
        query, prefixes, source, attributes = zip(*parts, strict=True)
        return Found(
            np.concatenate(query),
            Prefixes.joined(prefixes),
            np.concatenate(source),
            np.concatenate(attributes),
        )

    def take(self, rows: Ints | Bools | slice) -> "Found":
        return Found(self.query[rows], self.prefixes.take(rows), self.source[rows], self.attributes[rows])


@kernel
def longest_lengths(forest: Forest, queries: Prefixes, begin: int, end: int, lengths: Ints) -> None:
    """For those of this forest's family.

    A few hundred go up the levels together, with no branch on what a level holds. The processor then fetches
    for many at once. The rare ones that have deeper subtrees under them go alone.
    """
    waiting, trees = np.empty(_AT_ONCE, np.int64), np.empty(_AT_ONCE, np.int64)
    usual = _usual_level(forest)
    for first in range(begin, end, _AT_ONCE):
        count = 0
        for at in range(first, min(first + _AT_ONCE, end)):
            is_own, waiting[count] = queries.is_v6[at] == is_wide(forest), at
            if is_own and (queries.length[at] < 6 * usual or not forest.used[TREES]):
                lengths[at] = _alone(forest, queries, at)
            else:
                count += is_own
        for level in range(usual, -1, -1):
            for place in range(count):
                trees[place] = first_try(forest, queries.high[waiting[place]], level)
            count = _climb(forest, queries, level, waiting[:count], trees, lengths)


@inner_kernel
def _climb(forest: Forest, queries: Prefixes, level: int, waiting: Ints, trees: Ints, lengths: Ints) -> int:
    """Keeps in `waiting` those that this level has no match for, and returns their number."""
    count = 0
    for place in range(len(waiting)):
        at, tree = waiting[place], trees[place]
        high = queries.high[at]
        if (tree != NONE) & (forest.trees[max(tree, 0), ID] != id_of(high, 0, level)[0]):
            tree = find(forest, high, 0, level)
        branch, is_there = branch_of(high, 0, level), -as_int(tree != NONE)
        hits = forest.trees[max(tree, 0), BITMAP] & _ABOVE[32 | branch >> 1] & is_there
        lengths[at] = length_at(level, 63 - leading_zeros(hits)) | -as_int(hits == 0)
        if level == _usual_level(forest) and forest.trees[max(tree, 0), CHILDREN] >> branch & is_there & 1:
            lengths[at], hits = _alone(forest, queries, at), 1
        waiting[count], count = at, count + (hits == 0)
    return count


@inner_kernel
def _alone(forest: Forest, queries: Prefixes, at: int) -> int:
    return longest_length(forest.trees, forest.slots, queries.high[at], queries.low[at], queries.length[at])


@inner_kernel
def _usual_level(forest: Forest) -> int:
    """That of /24 or /48, where most prefixes are."""
    return 8 if is_wide(forest) else 4


@inner_kernel
def longest_length(trees: Ints, slots: Ints, high: int, low: int, length: int) -> int:
    """For one query. Plain arrays are the quickest to pass."""
    _, position, level = _longest(Forest(trees, slots, slots, slots), high, low, length)
    return length_at(level, position) if position else NONE


@inner_kernel
def _longest(forest: Forest, high: int, low: int, length: int) -> tuple[int, int, int]:
    """Its subtree, position and level."""
    deepest = level_of(length)
    level = min(deepest, _usual_level(forest))
    tree = find(forest, high, low, level)
    while (
        tree != NONE and level < deepest and forest.trees[tree, CHILDREN] >> branch_of(high, low, level) & 1
    ):
        level += 1
        tree = find(forest, high, low, level)
    while True:
        if tree != NONE:
            hits = forest.trees[tree, BITMAP] & _above(high, low, length, level)
            if hits:
                return tree, 63 - leading_zeros(hits), level
        if level == 0:
            return NONE, 0, 0
        level -= 1
        tree = find(forest, high, low, level)


@inner_kernel
def _above(high: int, low: int, length: int, level: int) -> int:
    return as_int(_ABOVE[(64 | branch_of(high, low, level)) >> max(6 * level + 1 - length, 1)])


@kernel
def matches(forest: Forest, queries: Prefixes, kind: int) -> Ints:
    """Rows of a query, a subtree and the positions in it that match."""
    rows, count = np.empty((len(queries.length), 3), np.int64), 0
    waiting = np.empty((64 * 24, 4), np.int64)
    for query in range(len(queries.length)):
        if queries.is_v6[query] != is_wide(forest):
            continue
        after = _match(forest, queries, query, kind, waiting, rows, count)
        if after > len(rows):
            rows = np.concatenate((rows, np.empty((after, 3), np.int64)))
            _match(forest, queries, query, kind, waiting, rows, count)
        count = after
    return rows[:count]


@inner_kernel
def _match(
    forest: Forest, queries: Prefixes, query: int, kind: int, waiting: Ints, rows: Ints, count: int
) -> int:
    """Counts on past the end of `rows`."""
    high, low, length = queries.high[query], queries.low[query], as_int(queries.length[query])
    level, position = level_of(length), position_of(high, low, length)
    if kind == LONGEST:
        tree, position, _ = _longest(forest, high, low, length)
        return _add(forest, rows, count, query, tree, 1 << position)
    if kind == EXACT:
        return _add(forest, rows, count, query, find(forest, high, low, level), 1 << position)
    if kind == COVERING:
        for above in range(level + 1):
            count = _add(
                forest, rows, count, query, find(forest, high, low, above), _above(high, low, length, above)
            )
        return count
    waiting[0, 0], waiting[0, 1], waiting[0, 2], waiting[0, 3], height = high, low, level, position, 1
    while height:
        height -= 1
        high, low, level, position = (
            waiting[height, 0],
            waiting[height, 1],
            waiting[height, 2],
            waiting[height, 3],
        )
        tree = find(forest, high, low, level)
        count = _add(forest, rows, count, query, tree, _BELOW[position])
        children = forest.trees[tree, CHILDREN] & _BRANCHES[position] if tree != NONE and level < 22 else 0
        while children:
            waiting[height, 0], waiting[height, 1] = _child(high, low, level, trailing_zeros(children))
            waiting[height, 2], waiting[height, 3] = level + 1, 1
            height, children = height + 1, children & children - 1
    return count


@inner_kernel
def _child(high: int, low: int, level: int, branch: int) -> tuple[int, int]:
    root, end = 6 * level - 5, 6 * level + 1
    high, low = high & top_ones(root), low & top_ones(root - 64)
    if end <= 64:
        return high | branch << 64 - end, low
    return high | branch >> min(end - 64, 63), low | branch << 128 - end


@inner_kernel
def _add(forest: Forest, rows: Ints, count: int, query: int, tree: int, positions: int) -> int:
    positions = positions & forest.trees[tree, BITMAP] if tree != NONE else 0
    if positions and count < len(rows):
        rows[count, 0], rows[count, 1], rows[count, 2] = query, tree, positions
    return count + (positions != 0)


@inner_kernel
def list_routes(forest: Forest, rows: Ints, sources: Bools, attributes: Bools, found: Found) -> int:
    """Of the marked sources and sets of attributes; no marks mean all. Counts on past the end of `found`."""
    count = 0
    for row in range(len(rows)):
        tree, positions = rows[row, 1], rows[row, 2]
        at = forest.trees[tree, BLOCK] >> 32
        end = at + (forest.trees[tree, BLOCK] & COUNT_MASK)
        is_bare = at == end
        while positions if is_bare else at < end:
            if is_bare:
                route, positions = trailing_zeros(positions) << POSITION_SHIFT, positions & positions - 1
            else:
                route, at = forest.routes[at], at + 1
                if not positions >> (route >> POSITION_SHIFT) & 1:
                    continue
            source, own = route >> SOURCE_SHIFT & SOURCE_MASK, route & ATTRIBUTES_MASK
            if (len(sources) and not sources[source]) or (len(attributes) and not attributes[own]):
                continue
            if count < len(found.query):
                high, low, length = prefix_at(forest, tree, route >> POSITION_SHIFT)
                found.query[count], found.source[count], found.attributes[count] = rows[row, 0], source, own
                found.prefixes.high[count], found.prefixes.low[count] = high, low
                found.prefixes.length[count], found.prefixes.is_v6[count] = length, is_wide(forest)
            count += 1
    return count
