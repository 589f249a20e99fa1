"""The largest flows of a sliding window, which is a few panes with a sketch each."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.forest.sites import SiteMap
from wanplan.matrices.intervals import pieces_of
from wanplan.matrices.space_saving import KEY_WORDS, Sketch, count
from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.flows import Addresses, Records
from wanplan.model.prefix_text import spell_prefixes
from wanplan.model.prefixes import Prefixes

_WORDS = [f"word{at}" for at in range(KEY_WORDS)]
_SITE_BITS = 24


class Lengths(NamedTuple):
    """Of the prefix that tells flows apart at one end."""

    v4: int
    v6: int


@dataclass(frozen=True)
class Keying:
    """A key is the two prefixes, and a word of their families and the numbers of their sites from 1."""

    source: Lengths
    target: Lengths
    sites: SiteMap | None

    def keys_of(self, records: Records) -> Ints:
        keys = np.zeros((len(records), KEY_WORDS), np.int64)
        for side, (addresses, lengths) in enumerate(
            ((records.source, self.source), (records.target, self.target))
        ):
            whole = Prefixes.of_packed(addresses).unmapped()
            cut = whole.cut_to(np.where(whole.is_v6, lengths.v6, lengths.v4))
            keys[:, 2 * side], keys[:, 2 * side + 1] = cut.high, cut.low
            keys[:, -1] |= (self._site_of(addresses) << 1 | cut.is_v6) << side * (_SITE_BITS + 1)
        return keys

    def prefixes_in(self, keys: Ints) -> Iterator[Prefixes]:
        for side, lengths in enumerate((self.source, self.target)):
            is_v6 = keys[:, -1] >> side * (_SITE_BITS + 1) & 1 > 0
            length = np.where(is_v6, lengths.v6, lengths.v4).astype(np.int16)
            yield Prefixes(keys[:, 2 * side].copy(), keys[:, 2 * side + 1].copy(), length, is_v6)

    @staticmethod
    def sites_in(last_words: Ints) -> Iterator[Ints]:
        """-1 for none."""
        return ((last_words >> side * (_SITE_BITS + 1) + 1) % (1 << _SITE_BITS) - 1 for side in range(2))

    def _site_of(self, addresses: Addresses) -> Ints | int:
        return 0 if self.sites is None else self.sites.sites_of(addresses).astype(np.int64) + 1


@dataclass(eq=False)
class _Pane:
    sketch: Sketch
    totals: Counter[int] = field(default_factory=Counter)
    """Exact, by a key's last word."""


class Heaviest(NamedTuple):
    """In bytes, by falling `least`."""

    keys: Ints
    least: Floats
    error: Floats
    """How much more each can have."""
    floor: float
    """The most that a key with no counter can have."""
    totals: Counter[int]
    start: float
    end: float


class Window:
    """With no `step`, one pane holds all."""

    def __init__(self, keying: Keying, counters: int, step: float | None, panes: int) -> None:
        self._keying, self._counters, self._step, self._size = keying, counters, step, panes
        self._panes: dict[int, _Pane] = {}
        self._newest: int | None = None
        self.first, self.last = math.inf, -math.inf

    def add(self, records: Records) -> Iterator[None]:
        """It pauses wherever the window is whole, and about to slide. Records from before it are dropped."""
        if not len(records):
            return
        self.first, self.last = min(self.first, records.start.min()), max(self.last, records.end.max())
        keys = self._keying.keys_of(records)
        for owner, number, size in pieces_of(records, self._step):
            order = np.flatnonzero(size > 0)
            order = order[np.argsort(number[order], kind="stable")]
            for rows in np.split(order, np.flatnonzero(np.diff(number[order])) + 1) if len(order) else ():
                yield from self._slide(own := int(number[rows[0]]))
                if own > (self._newest or 0) - self._size:
                    self._count(own, keys[owner[rows]], size[rows])

    def prepare(self) -> None:
        """Compile what counting will need, since live packets would not wait for that."""
        address, one = np.zeros(1, "S16"), np.ones(1)
        trial = Window(self._keying, 1, None, 1)
        list(trial.add(Records(address, address, one, one, one, one)))
        spell_prefixes(next(self._keying.prefixes_in(trial.heaviest().keys)))

    def watched(self, start: float, end: float) -> Iterator[None]:
        """All of this time was seen, whether or not it had traffic. It pauses as `add` does."""
        self.first, self.last = min(self.first, start), max(self.last, end)
        yield from self._slide(0 if self._step is None else math.floor(end / self._step))

    def heaviest(self) -> Heaviest:
        """A key that a pane has no counter for may have that pane's floor there."""
        sketches = [each.sketch for each in self._panes.values()] or [Sketch.empty(1)]
        floor = sum(each.floor for each in sketches)
        rows = pl.concat(
            pl.DataFrame(each.keys, _WORDS, orient="row")
            .with_columns(least=each.most - each.error, error=each.error - each.floor)
            .filter(each.most > 0)
            for each in sketches
        )
        rows = rows.group_by(_WORDS).sum().sort("least", *_WORDS, descending=[True] + [False] * KEY_WORDS)
        start, end = self.first, self.last
        if self._step is not None and self._newest is not None:
            start = max(start, (self._newest + 1 - self._size) * self._step)
            end = min(end, (self._newest + 1) * self._step)
        totals = sum((each.totals for each in self._panes.values()), Counter[int]())
        error = np.maximum(rows["error"].to_numpy() + floor, 0)
        return Heaviest(
            rows.select(_WORDS).to_numpy(), rows["least"].to_numpy(), error, floor, totals, start, end
        )

    def recounted(self, found: Heaviest, batches: Iterable[Records]) -> Heaviest:
        """Exactly, for the keys that were found, from the same records once more."""
        known, sums = (
            pl.DataFrame(found.keys, _WORDS, orient="row").with_row_index("row"),
            np.zeros(len(found.keys)),
        )
        for records in batches:
            keys = pl.DataFrame(self._keying.keys_of(records), _WORDS, orient="row")
            row = (
                keys.join(known, _WORDS, "left", maintain_order="left")["row"]
                .cast(int)
                .fill_null(-1)
                .to_numpy()
            )
            for owner, number, size in pieces_of(records, self._step):
                is_counted = (row[owner] >= 0) & (number > (self._newest or 0) - self._size)
                sums += sum_by(row[owner[is_counted]], size[is_counted], len(sums))
        order = np.argsort(-sums, kind="stable")
        return found._replace(keys=found.keys[order], least=sums[order], error=np.zeros(len(sums)))

    def _slide(self, number: int) -> Iterator[None]:
        if self._newest is None or number > self._newest:
            if self._newest is not None:
                yield
            self._newest = number
            self._panes = {at: each for at, each in self._panes.items() if at > number - self._size}

    def _count(self, number: int, keys: Ints, size: Floats) -> None:
        if number not in self._panes:
            self._panes[number] = _Pane(Sketch.empty(self._counters))
        count(self._panes[number].sketch, keys, size)
        sums = pl.DataFrame({"word": keys[:, -1], "size": size}).group_by("word").sum()
        self._panes[number].totals.update(dict(sums.rows()))
