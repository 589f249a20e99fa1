"""Byte strings, each stored once and known by its number."""

from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.model.arrays import Ints, starts_of
from wanplan.model.bits import scattered
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.model.errors import InputError
from wanplan.model.texts import LINE_FEED, Texts, column_of

ABSENT = -1
_MOST_BYTES, _MOST_ENTRIES = (1 << 32) - 1, 1 << 27


class Entries(NamedTuple):
    data: Ints
    start: Ints
    slots: Ints
    """A hash table of numbers, counted from 1. At most three quarters are taken."""
    used: Ints
    """Only the number of entries."""


class Dictionary:
    """Of texts, or of rows of so many 32-bit words. Number 0 is the empty text, or the row of zeros."""

    def __init__(self, width: int = 0, entries: Entries | None = None) -> None:
        self.width = width
        self.entries = entries or Entries(
            np.zeros(0, np.uint8), np.zeros(1, np.uint32), np.zeros(1, np.int32), np.zeros(1, np.int64)
        )
        if entries is None:
            self.add(Texts(np.zeros(4 * width, np.uint8), np.array([0, 4 * width])))

    def __len__(self) -> int:
        return int(self.entries.used[0])

    def add(self, texts: Texts) -> Ints:
        """Their numbers."""
        numbers, done = np.empty(len(texts.start) - 1, np.int64), 0
        while (done := _enter(self.entries, texts, True, numbers, done)) < len(numbers):
            size = int(self.entries.start[len(self)])
            self.resize(
                len(self) * 3 // 2 + 64, size * 3 // 2 + int(texts.start[done + 1] - texts.start[done])
            )
        return numbers

    def add_rows(self, rows: Ints) -> Ints:
        data = np.ascontiguousarray(rows, np.uint32).view(np.uint8).ravel()
        return self.add(Texts(data, np.arange(0, len(data) + 1, 4 * self.width)))

    def find(self, texts: Texts) -> Ints:
        """Their numbers, or `ABSENT`."""
        _enter(self.entries, texts, False, numbers := np.empty(len(texts.start) - 1, np.int64), 0)
        return numbers

    @property
    def rows(self) -> Ints:
        return self.entries.data[: 4 * self.width * len(self)].view(np.uint32).reshape(-1, self.width)

    def texts(self, numbers: Ints) -> pl.Series:
        """None of them may hold a line feed."""
        distinct, place = np.unique(numbers, return_inverse=True)
        return column_of(_lines(self.entries, distinct.astype(np.int64))).gather(place)

    def keep(self, numbers: Ints) -> Ints:
        """Only these, and 0, in their order. Returns each old number's new one, or `ABSENT`."""
        is_kept, old = np.zeros(len(self), bool), self.entries
        is_kept[0] = is_kept[numbers] = True
        if not is_kept.all():
            sizes = np.diff(old.start[: len(self) + 1])
            data = old.data[: old.start[len(self)]][is_kept.repeat(sizes)]
            self.entries = Entries(data, starts_of(sizes[is_kept]), old.slots, np.array([is_kept.sum()]))
        self.resize(len(self), int(self.entries.start[len(self)]))
        return np.where(is_kept, np.cumsum(is_kept) - 1, ABSENT)

    def resize(self, count: int, size: int) -> None:
        """With room for so many entries, of so many bytes in all."""
        if size > _MOST_BYTES or count > _MOST_ENTRIES:
            raise InputError(
                "The table's attributes are past the limit of 4 GiB or 2**27 kinds. Give fewer peers."
            )
        old, held = self.entries, len(self)
        slots = np.zeros(1 << (count * 4 // 3).bit_length(), np.int32)
        self.entries = Entries(np.zeros(size, np.uint8), np.zeros(count + 1, np.uint32), slots, old.used)
        self.entries.data[: old.start[held]] = old.data[: old.start[held]]
        self.entries.start[: held + 1] = old.start[: held + 1]
        _enter_all(self.entries)


@inner_kernel
def _slot_of(entries: Entries, data: Ints, begin: int, end: int) -> int:
    """Where these bytes are, or would go."""
    digest = as_int(0)
    for at in range(begin, end):
        digest = (digest + data[at] + 1) * 0x100000001B3
    slot = scattered(digest, len(entries.slots)) & len(entries.slots) - 1
    while entries.slots[slot]:
        first, last = (
            as_int(entries.start[entries.slots[slot] - 1]),
            as_int(entries.start[entries.slots[slot]]),
        )
        if last - first == end - begin:
            same = 0
            while same < end - begin and entries.data[first + same] == data[begin + same]:
                same += 1
            if same == end - begin:
                break
        slot = slot + 1 & len(entries.slots) - 1
    return slot


@inner_kernel
def _enter(entries: Entries, texts: Texts, may_add: bool, numbers: Ints, done: int) -> int:
    """Returns how far the room lasted."""
    for row in range(done, len(numbers)):
        begin, end, count = texts.start[row], texts.start[row + 1], entries.used[0]
        slot = _slot_of(entries, texts.data, begin, end)
        if may_add and not entries.slots[slot]:
            first = as_int(entries.start[count])
            if count + 1 == len(entries.start) or first + end - begin > len(entries.data):
                return row
            for step in range(end - begin):
                entries.data[first + step] = texts.data[begin + step]
            entries.start[count + 1], entries.slots[slot], entries.used[0] = (
                first + end - begin,
                count + 1,
                count + 1,
            )
        numbers[row] = entries.slots[slot] - 1
    return len(numbers)


@inner_kernel
def _enter_all(entries: Entries) -> None:
    for number in range(entries.used[0]):
        begin, end = as_int(entries.start[number]), as_int(entries.start[number + 1])
        entries.slots[_slot_of(entries, entries.data, begin, end)] = number + 1


@kernel
def _lines(entries: Entries, numbers: Ints) -> Ints:
    size = len(numbers)
    for number in numbers:
        size += as_int(entries.start[number + 1] - entries.start[number])
    lines, at = np.empty(size, np.uint8), 0
    for number in numbers:
        for place in range(entries.start[number], entries.start[number + 1]):
            lines[at], at = entries.data[place], at + 1
        lines[at], at = LINE_FEED, at + 1
    return lines
