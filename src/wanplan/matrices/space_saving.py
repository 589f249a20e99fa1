"""Space-Saving (Metwally et al.): the heaviest keys of a stream, in a fixed number of counters.

A new key takes over the least counter, whose count it keeps as its error. A tournament tree finds that
counter. The tree is brought up to date only where it claims a least, so a known key costs one addition.
"""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.bits import scattered, shifted_down
from wanplan.model.compiled import as_int, inner_kernel, kernel

KEY_WORDS, MOST_COUNTERS = 5, 1 << 20
_NUMBER_MASK = MOST_COUNTERS - 1


class Sketch(NamedTuple):
    keys: Ints
    most: Floats
    """A counter's count, which is no less than its key's true sum."""
    error: Floats
    """How much of the count may be other keys'."""
    tree: Ints
    """Each entry is the bits of a count, which sort as it does, with its counter's number in the last
    ones."""
    first: Ints
    following: Ints
    bucket: Ints
    """Chains of counters, by the hash of their keys."""

    @staticmethod
    def empty(counters: int) -> "Sketch":
        leaves = 1 << (counters - 1).bit_length()
        tree = np.full(2 * leaves, np.iinfo(np.int64).max)
        tree[leaves : leaves + counters] = np.arange(counters)
        for level in range(leaves.bit_length() - 2, -1, -1):
            tree[1 << level : 2 << level] = tree[2 << level : 4 << level].reshape(-1, 2).min(axis=1)
        chains = (np.full(size, -1, np.int32) for size in (8 * leaves, counters, counters))
        keys = np.zeros((counters, KEY_WORDS), np.int64)
        return Sketch(keys, np.zeros(counters), np.zeros(counters), tree, *chains)

    @property
    def floor(self) -> float:
        """The most that a key without a counter can have."""
        return float(self.most.min()) if self.error.any() else 0.0


@kernel
def count(sketch: Sketch, keys: Ints, sizes: Floats) -> None:
    """Sizes are positive."""
    _count(sketch, sketch.most.view(np.int64), keys, sizes)


@inner_kernel
def _count(sketch: Sketch, bits: Ints, keys: Ints, sizes: Floats) -> None:
    for row in range(len(sizes)):
        mixed = as_int(0)
        for word in range(KEY_WORDS):
            mixed = (mixed ^ shifted_down(mixed, 29) ^ keys[row, word]) * 0x2545F4914F6CDD1D
        bucket = scattered(mixed, len(sketch.first))
        counter = as_int(sketch.first[bucket])
        while counter >= 0 and _differ(sketch.keys, counter, keys, row):
            counter = as_int(sketch.following[counter])
        if counter >= 0:
            sketch.most[counter] += sizes[row]
            continue
        counter = sketch.tree[1] & _NUMBER_MASK
        while (sketch.tree[1] ^ bits[counter]) & ~_NUMBER_MASK:
            counter = _enter(sketch.tree, bits, counter)
        _unlink(sketch, counter)
        for word in range(KEY_WORDS):
            sketch.keys[counter, word] = keys[row, word]
        sketch.following[counter], sketch.first[bucket], sketch.bucket[counter] = (
            sketch.first[bucket],
            counter,
            bucket,
        )
        sketch.error[counter] = sketch.most[counter]
        sketch.most[counter] += sizes[row]
        _enter(sketch.tree, bits, counter)


@inner_kernel
def _differ(own: Ints, counter: int, keys: Ints, row: int) -> bool:
    difference = 0
    for word in range(KEY_WORDS):
        difference |= own[counter, word] ^ keys[row, word]
    return difference != 0


@inner_kernel
def _enter(tree: Ints, bits: Ints, counter: int) -> int:
    """Put its count into the tree, and return the counter that the tree then takes for the least."""
    at, least = np.uint64(len(tree) // 2 + counter), bits[counter] & ~_NUMBER_MASK | counter
    while at > 1:
        tree[at] = least
        least, at = min(least, tree[at ^ np.uint64(1)]), at >> np.uint64(1)
    tree[1] = least
    return as_int(least & _NUMBER_MASK)


@inner_kernel
def _unlink(sketch: Sketch, counter: int) -> None:
    bucket = sketch.bucket[counter]
    if bucket < 0:
        return
    before = sketch.first[bucket]
    if before == counter:
        sketch.first[bucket] = sketch.following[counter]
        return
    while sketch.following[before] != counter:
        before = sketch.following[before]
    sketch.following[before] = sketch.following[counter]
