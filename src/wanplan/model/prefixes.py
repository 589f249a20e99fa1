"""IPv4 and IPv6 prefixes as arrays. An address is a prefix of full length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.model.arrays import Bools, Ints
from wanplan.model.bits import top_ones
from wanplan.model.compiled import inner_kernel


class Prefixes(NamedTuple):
    high: Ints
    low: Ints
    """The 128 bits, in two signed words. IPv4 has the first 32."""
    length: Ints
    is_v6: Bools

    @staticmethod
    def empty(size: int) -> "Prefixes":
        return Prefixes(*(np.zeros(size, kind) for kind in (np.int64, np.int64, np.int16, bool)))

    @staticmethod
    def of_v4(addresses: Ints) -> "Prefixes":
        made = Prefixes.empty(len(addresses))
        np.left_shift(addresses, 32, made.high, dtype=np.int64, casting="unsafe")
        made.length[:] = 32
        return made

    @staticmethod
    def of_packed(addresses: np.ndarray) -> "Prefixes":
        """IPv6 addresses, from 16 bytes each."""
        high, low = np.ascontiguousarray(addresses).view(">i8").reshape(-1, 2).T.astype(np.int64, "C")
        return Prefixes(high, low, np.full(len(high), 128, np.int16), np.ones(len(high), bool))

    @staticmethod
    def joined(parts: Sequence["Prefixes"]) -> "Prefixes":
        return Prefixes(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.length)

    def take(self, rows: Ints | Bools | slice) -> "Prefixes":
        return Prefixes(self.high[rows], self.low[rows], self.length[rows], self.is_v6[rows])

    def unmapped(self) -> "Prefixes":
        """With IPv4 in place of its IPv6-mapped form."""
        is_mapped = self.is_v6 & (self.high == 0) & (self.low >> 32 == 0xFFFF)
        high, length = np.where(is_mapped, self.low << 32, self.high), self.length - np.int16(96) * is_mapped
        return Prefixes(high, self.low * ~is_mapped, length, self.is_v6 & ~is_mapped)

    def cut_to(self, length: Ints) -> "Prefixes":
        """With these lengths, and no bits set past them."""
        made = Prefixes(self.high.copy(), self.low.copy(), length.astype(np.int16), self.is_v6)
        _clear_host_bits(made)
        return made

    def has_host_bits(self) -> Bools:
        masked = self.cut_to(self.length)
        differs: Bools = (masked.high != self.high) | (masked.low != self.low)
        return differs

    def sort_keys(self) -> tuple[np.ndarray, ...]:
        """For `np.lexsort`: IPv4 first, then by address, then the shorter."""
        return self.length, self.low.view(np.uint64), self.high.view(np.uint64), self.is_v6

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(self._asdict())


@inner_kernel
def _clear_host_bits(prefixes: Prefixes) -> None:
    for at in range(len(prefixes.length)):
        prefixes.high[at] &= top_ones(prefixes.length[at])
        prefixes.low[at] &= top_ones(prefixes.length[at] - 64)
