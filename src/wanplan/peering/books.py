"""What a month has used so far: each peer's highest samples."""

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import inner_kernel

ABOVE = 1 + 1e-9
"""A rate counts as above a level only past rounding error."""


class Books:
    def __init__(self, commit: Floats, free: int) -> None:
        self.commit, self.free = commit, free
        self.highest = np.zeros((len(commit), free + 1))
        """A heap for each peer, with the least of them first."""

    def record(self, usage: Floats) -> None:
        _record(self.highest, usage)

    @property
    def paid(self) -> Floats:
        """The rate that each peer is billed for, whatever the rest of the month brings."""
        return np.maximum(self.highest[:, 0], self.commit)

    def left(self, level: Floats) -> Ints:
        """The free slots that each peer has left above a level that is paid for or higher."""
        left: Ints = self.free - (self.highest > level[:, None] * ABOVE).sum(axis=1)
        return left


@inner_kernel
def _record(highest: Floats, usage: Floats) -> None:
    for peer in range(len(usage)):
        heap, at = highest[peer], 0
        if usage[peer] > heap[0]:
            while 2 * at + 1 < len(heap):
                below = 2 * at + 1
                below += below + 1 < len(heap) and heap[below + 1] < heap[below]
                if heap[below] >= usage[peer]:
                    break
                heap[at], at = heap[below], below
            heap[at] = usage[peer]
