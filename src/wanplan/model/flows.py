"""Measured traffic between addresses, and the sites that addresses belong to."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wanplan.model.arrays import Bools, Floats, Ints

Addresses = NDArray[np.bytes_]
"""16 bytes each, most significant first, so that they sort as numbers do."""

V4_MAPPED = bytes(10) + b"\xff\xff"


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


@dataclass(frozen=True, eq=False)
class SiteMap:
    """The address space cut into ranges, each with the site of its longest prefix, or -1."""

    names: tuple[str, ...]
    first_address: Addresses
    site: Ints

    @staticmethod
    def of(prefixes: dict[tuple[int, int], str]) -> "SiteMap":
        """From each prefix's first address and its number of addresses. An empty name stands for no site."""
        number = {name: at for at, name in enumerate(dict.fromkeys(filter(None, prefixes.values())))}
        ranges, enclosing = {0: -1}, [(1 << 129, -1)]
        ordered = sorted(prefixes.items(), key=lambda item: (item[0][0], -item[0][1]))
        for (first, size), name in [*ordered, ((1 << 128, 1), "")]:
            while enclosing[-1][0] <= first:
                end, _ = enclosing.pop()
                ranges[end] = enclosing[-1][1]
            ranges[first] = number.get(name, -1)
            enclosing.append((first + size, ranges[first]))
        del ranges[1 << 128]
        first_address = np.frombuffer(b"".join(first.to_bytes(16) for first in ranges), "S16")
        return SiteMap(tuple(number), first_address, np.array(list(ranges.values()), np.int32))

    def sites_of(self, addresses: Addresses) -> Ints:
        return self.site[np.searchsorted(self.first_address, addresses, "right") - 1]
