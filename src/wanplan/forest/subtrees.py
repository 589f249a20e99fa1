"""The prefix tree of one address family, cut into subtrees of six layers that are found by their id.

Level `k` holds the lengths `6k - 5` to `6k`, which puts /24 and /48 in the widest layer. A prefix is one
bit of its subtree's bitmap, at its position in level order from 1. Every subtree has all its ancestors.
"""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Ints
from wanplan.model.bits import leading_zeros, scattered, shifted_down, top_ones, trailing_zeros
from wanplan.model.compiled import as_int, inner_kernel

ID, BITMAP, CHILDREN, BLOCK, LOW_ID = range(5)
"""The columns of a subtree. Its id is its root's bits and then a 1, in two words for IPv6.

Its block is where its routes begin, times 2**32, plus their number. A subtree with no block has only bare
routes, one for each prefix, so a plain list of prefixes takes no more than the index.
"""

TREES, ROUTES = range(2)
SOURCE_SHIFT, POSITION_SHIFT = 30, 57
ATTRIBUTES_MASK, SOURCE_MASK = (1 << SOURCE_SHIFT) - 1, (1 << POSITION_SHIFT - SOURCE_SHIFT) - 1
COUNT_MASK = (1 << 32) - 1
NONE = -1


class Forest(NamedTuple):
    trees: Ints
    slots: Ints
    """A hash table of rows of `trees`, counted from 1. At most a third are taken."""
    routes: Ints
    """Each is a position, a source and a set of attributes in one word. A block is sorted."""
    used: Ints
    """How much of `trees` and of `routes`."""

    @staticmethod
    def empty(*, is_v6: bool) -> "Forest":
        trees = np.zeros((0, 4 + is_v6), np.int64)
        return Forest(trees, np.zeros(2, np.int32), np.zeros(0, np.int64), np.zeros(2, np.int64))

    def with_trees(self, room: int) -> "Forest":
        trees, slots = np.zeros((room, self.trees.shape[1]), np.int64), 1 << (3 * room + 1).bit_length()
        trees[: self.used[TREES]] = self.trees[: self.used[TREES]]
        grown = self._replace(trees=trees, slots=np.zeros(slots, np.int32))
        _enter_all(grown)
        return grown


@inner_kernel
def level_of(length: int) -> int:
    return (as_int(length) + 5) // 6


@inner_kernel
def branch_of(high: int, low: int, level: int) -> int:
    """The six bits of an address that follow the root of this level: which child it lies under."""
    end = 6 * level + 1
    if end <= 64:
        return shifted_down(high, 64 - end) & 63
    if end < 70:
        return (high << end - 64 | shifted_down(low, 128 - end)) & 63
    return (shifted_down(low, 128 - end) if end <= 128 else low << end - 128) & 63


@inner_kernel
def position_of(high: int, low: int, length: int) -> int:
    level = level_of(length)
    return (64 | branch_of(high, low, level)) >> 6 * level + 1 - length


@inner_kernel
def length_at(level: int, position: int) -> int:
    return 6 * level + 58 - leading_zeros(position)


@inner_kernel
def prefix_at(forest: Forest, tree: int, position: int) -> tuple[int, int, int]:
    high, low = forest.trees[tree, ID], forest.trees[tree, LOW_ID] if is_wide(forest) else 0
    if high == low == 0:
        return 0, 0, 0
    root = 127 - trailing_zeros(low) if low else 63 - trailing_zeros(high)
    high, low, depth = high & top_ones(root), low & top_ones(root - 64), 63 - leading_zeros(position)
    bits, end = position ^ 1 << depth, root + depth
    if end <= 64:
        return high | bits << 64 - end, low, end
    return high | bits >> min(end - 64, 63), low | bits << 128 - end, end


@inner_kernel
def is_wide(forest: Forest) -> bool:
    return bool(forest.trees.shape[1] > LOW_ID)


@inner_kernel
def find(forest: Forest, high: int, low: int, level: int) -> int:
    """The subtree of this level that the address lies in, or `NONE`."""
    high, low = id_of(high, low, level)
    return as_int(forest.slots[_slot_of(forest, high, low)]) - 1


@inner_kernel
def first_try(forest: Forest, high: int, level: int) -> int:
    """What `find` looks at first, for a level whose ids fit one word. It may be another subtree."""
    return as_int(forest.slots[scattered(id_of(high, 0, level)[0], len(forest.slots))]) - 1


@inner_kernel
def plant(forest: Forest, high: int, low: int, level: int) -> int:
    """As `find`, but made with its ancestors where it is missing. There must be room for those."""
    own = child = NONE
    for above in range(level, -1, -1):
        first, second = id_of(high, low, above)
        slot = _slot_of(forest, first, second)
        is_new = forest.slots[slot] == 0
        if is_new:
            forest.trees[forest.used[TREES], ID] = first
            if is_wide(forest):
                forest.trees[forest.used[TREES], LOW_ID] = second
            forest.used[TREES] += 1
            forest.slots[slot] = forest.used[TREES]
        tree = as_int(forest.slots[slot]) - 1
        if child == NONE:
            own = tree
        else:
            forest.trees[tree, CHILDREN] |= 1 << branch_of(high, low, above)
        if not is_new:
            break
        child = tree
    return own


@inner_kernel
def id_of(high: int, low: int, level: int) -> tuple[int, int]:
    root = 6 * level - 5
    if level == 0:
        return 0, 0
    if root < 64:
        return high & top_ones(root) | 1 << 63 - root, 0
    return high, low & top_ones(root - 64) | 1 << 127 - root


@inner_kernel
def _slot_of(forest: Forest, high: int, low: int) -> int:
    """Where this id is, or would go."""
    slot = scattered(high ^ low * 0x2545F4914F6CDD1D, len(forest.slots))
    while forest.slots[slot]:
        tree = forest.slots[slot] - 1
        if forest.trees[tree, ID] == high and (not is_wide(forest) or forest.trees[tree, LOW_ID] == low):
            break
        slot = slot + 1 & len(forest.slots) - 1
    return slot


@inner_kernel
def _enter_all(forest: Forest) -> None:
    for tree in range(forest.used[TREES]):
        low = forest.trees[tree, LOW_ID] if is_wide(forest) else 0
        forest.slots[_slot_of(forest, forest.trees[tree, ID], low)] = tree + 1
