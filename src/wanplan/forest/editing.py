"""Routes in and out of a forest. A change rewrites the block of its own subtree and no other."""

import numpy as np

from wanplan.forest.subtrees import (
    ATTRIBUTES_MASK,
    BITMAP,
    BLOCK,
    COUNT_MASK,
    NONE,
    POSITION_SHIFT,
    ROUTES,
    SOURCE_MASK,
    SOURCE_SHIFT,
    TREES,
    Forest,
    find,
    level_of,
    plant,
    position_of,
    prefix_at,
)
from wanplan.model.arrays import Bools, Ints
from wanplan.model.bits import count_ones, trailing_zeros
from wanplan.model.compiled import inner_kernel
from wanplan.model.errors import InputError
from wanplan.model.prefixes import Prefixes

WITHDRAWN = -1
"""In place of a set of attributes."""

_MOST_LEVELS, _MOST_ROUTES = 23, 1 << 30
_TREE_SHIFT = 33


def changed(forest: Forest, prefixes: Prefixes, source: Ints, attributes: Ints) -> Forest:
    """In place while there is room. Of several changes to one prefix and source, the last counts."""
    keys, done = np.empty(prefixes.size, np.int64), 0
    while (done := _locate(forest, prefixes, source, attributes, keys, done)) < len(keys):
        forest = forest.with_trees(len(forest.trees) * 5 // 4 + 1024)
    order = np.argsort(keys, kind="stable")
    keys, attributes = keys[order], attributes[order]
    done = int(np.searchsorted(keys, 0))
    while done < len(keys):
        done, lacking = _merge(forest, keys, attributes, done)
        if lacking:
            forest = compacted(forest, max(lacking, len(keys) - done) + int(_counts(forest).sum()) // 8)
    return forest


def compacted(forest: Forest, room: int) -> Forest:
    """With the gaps between blocks closed, and room for so many more routes."""
    if (total := int(_counts(forest).sum())) > _MOST_ROUTES:
        raise InputError(f"The table is past the limit of {_MOST_ROUTES:,} routes. Give it fewer peers.")
    routes = np.zeros(total + room, np.int64)
    _move_blocks(forest, routes)
    return forest._replace(routes=routes)


def pruned(forest: Forest) -> Forest:
    """Without the subtrees that have no prefix in them or under them."""
    fresh = forest._replace(used=np.array([0, forest.used[ROUTES]])).with_trees(int(forest.used[TREES]))
    _replant(forest, fresh)
    return fresh.with_trees(int(fresh.used[TREES]))


def _counts(forest: Forest) -> Ints:
    return forest.trees[: forest.used[TREES], BLOCK] & COUNT_MASK


@inner_kernel
def _locate(forest: Forest, prefixes: Prefixes, source: Ints, attributes: Ints, keys: Ints, done: int) -> int:
    """A key is a subtree, a position and a source. Returns how far the room for subtrees lasted."""
    for at in range(done, len(keys)):
        high, low, length = prefixes.high[at], prefixes.low[at], prefixes.length[at]
        tree = find(forest, high, low, level_of(length))
        if tree == NONE and attributes[at] != WITHDRAWN:
            if forest.used[TREES] + _MOST_LEVELS > len(forest.trees):
                return at
            tree = plant(forest, high, low, level_of(length))
        keys[at] = (
            tree << _TREE_SHIFT | position_of(high, low, length) << POSITION_SHIFT - SOURCE_SHIFT | source[at]
        )
    return len(keys)


@inner_kernel
def _merge(forest: Forest, keys: Ints, attributes: Ints, at: int) -> tuple[int, int]:
    """Returns how far it came, and the room that the next subtree needs. New blocks follow the last."""
    routes = forest.routes
    while at < len(keys):
        tree, end = keys[at] >> _TREE_SHIFT, at
        while end < len(keys) and keys[end] >> _TREE_SHIFT == tree:
            end += 1
        begin, count = forest.trees[tree, BLOCK] >> 32, forest.trees[tree, BLOCK] & COUNT_MASK
        new = first = forest.used[ROUTES]
        if first + count + 128 + end - at > len(routes):
            return at, count + 128 + end - at
        old, last = (begin, begin + count) if count else _spell_out(routes, forest.trees[tree, BITMAP])
        for change in range(at, end):
            if change + 1 < end and keys[change + 1] == keys[change]:
                continue
            key = keys[change] & (1 << _TREE_SHIFT) - 1
            while old < last and routes[old] >> SOURCE_SHIFT < key:
                routes[new], new, old = routes[old], new + 1, old + 1
            old += old < last and routes[old] >> SOURCE_SHIFT == key
            if attributes[change] != WITHDRAWN:
                routes[new], new = key << SOURCE_SHIFT | attributes[change], new + 1
        for rest in range(old, last):
            routes[new], new = routes[rest], new + 1
        if new - first <= count:
            for step in range(new - first):
                routes[begin + step] = routes[first + step]
            _settle(forest, tree, begin, new - first)
        else:
            forest.used[ROUTES] += _settle(forest, tree, first, new - first)
        at = end
    return at, 0


@inner_kernel
def _spell_out(routes: Ints, bitmap: int) -> tuple[int, int]:
    """Bare routes as a block, at the very end of the free room."""
    begin = len(routes) - count_ones(bitmap)
    for at in range(begin, len(routes)):
        routes[at], bitmap = trailing_zeros(bitmap) << POSITION_SHIFT, bitmap & bitmap - 1
    return begin, len(routes)


@inner_kernel
def _settle(forest: Forest, tree: int, begin: int, count: int) -> int:
    """Make these its routes. Returns how many it must store."""
    bitmap = seen = 0
    for at in range(begin, begin + count):
        bitmap, seen = bitmap | 1 << (forest.routes[at] >> POSITION_SHIFT), seen | forest.routes[at]
    count *= seen & (1 << POSITION_SHIFT) - 1 != 0
    forest.trees[tree, BITMAP], forest.trees[tree, BLOCK] = bitmap, begin << 32 | count if count else 0
    return count


@inner_kernel
def _replant(forest: Forest, fresh: Forest) -> None:
    for tree in range(forest.used[TREES]):
        if forest.trees[tree, BITMAP]:
            high, low, length = prefix_at(forest, tree, 1)
            new = plant(fresh, high, low, level_of(length))
            fresh.trees[new, BITMAP], fresh.trees[new, BLOCK] = (
                forest.trees[tree, BITMAP],
                forest.trees[tree, BLOCK],
            )


@inner_kernel
def _move_blocks(forest: Forest, routes: Ints) -> None:
    new = 0
    for tree in range(forest.used[TREES]):
        begin, count = forest.trees[tree, BLOCK] >> 32, forest.trees[tree, BLOCK] & COUNT_MASK
        for step in range(count):
            routes[new + step] = forest.routes[begin + step]
        forest.trees[tree, BLOCK], new = new << 32 | count if count else 0, new + count
    forest.used[ROUTES] = new


@inner_kernel
def renumber(forest: Forest, sources: Ints, attributes: Ints) -> None:
    """Sources keep their order, and 0 stays 0. The routes of a source that becomes `NONE` go."""
    for tree in range(forest.used[TREES]):
        begin, count = forest.trees[tree, BLOCK] >> 32, forest.trees[tree, BLOCK] & COUNT_MASK
        new = begin
        for at in range(begin, begin + count):
            route = forest.routes[at]
            source = sources[route >> SOURCE_SHIFT & SOURCE_MASK]
            if source != NONE:
                position = route >> POSITION_SHIFT << POSITION_SHIFT
                forest.routes[new] = position | source << SOURCE_SHIFT | attributes[route & ATTRIBUTES_MASK]
                new += 1
        if count:
            _settle(forest, tree, begin, new - begin)


@inner_kernel
def tally(forest: Forest, of_source: Ints, is_used: Bools) -> None:
    """Add up each source's routes, and mark the sets of attributes that some route has."""
    for tree in range(forest.used[TREES]):
        begin, count = forest.trees[tree, BLOCK] >> 32, forest.trees[tree, BLOCK] & COUNT_MASK
        of_source[0] += 0 if count else count_ones(forest.trees[tree, BITMAP])
        for at in range(begin, begin + count):
            of_source[forest.routes[at] >> SOURCE_SHIFT & SOURCE_MASK] += 1
            is_used[forest.routes[at] & ATTRIBUTES_MASK] = True
