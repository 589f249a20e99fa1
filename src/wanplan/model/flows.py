"""Measured traffic between addresses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wanplan.model.arrays import Bools, Floats

Addresses = NDArray[np.bytes_]
"""16 bytes each, most significant first, so that they sort as numbers do."""

V4_MAPPED = bytes(10) + b"\xff\xff"
MBITS_A_BYTE = 8e-6


@dataclass(frozen=True, eq=False)
class Records:
    """Flow records or packets. Times are seconds since 1970. NaN marks what the input did not state."""

    source: Addresses
    target: Addresses
    size: Floats
    """In bytes, as counted."""
    sampling: Floats
    """What the count must be multiplied by."""
    start: Floats
    end: Floats

    def __len__(self) -> int:
        return len(self.size)

    def where(self, kept: Bools) -> "Records":
        return Records(*(column[kept] for column in vars(self).values()))
