"""Flow records cut along intervals of time."""

from collections.abc import Iterator

import numpy as np

from wanplan.model.arrays import Floats, Ints, owners_of, starts_of
from wanplan.model.errors import InputError
from wanplan.model.flows import Records

_MOST_INTERVALS_A_FLOW = 1_000_000
_PIECES_AT_ONCE = 2_000_000


def pieces_of(records: Records, interval: float | None) -> Iterator[tuple[Ints, Ints, Floats]]:
    """A record, an interval that it spans, and its bytes there at an even rate.

    With no interval, all is one.
    """
    if interval is None:
        yield np.arange(len(records)), np.zeros(len(records), np.int64), records.size
        return
    start, end = records.start / interval, records.end / interval
    first = np.floor(start).astype(np.int64)
    spans = np.maximum(np.ceil(end).astype(np.int64) - first, 1)
    if spans.max(initial=0) > _MOST_INTERVALS_A_FLOW:
        raise InputError(
            f"A flow lasts {spans.max() * interval:,.0f} s, past the limit of "
            f"{_MOST_INTERVALS_A_FLOW:,} intervals. Check its times, or give longer ones."
        )
    edges = np.flatnonzero(np.diff(np.cumsum(spans) // _PIECES_AT_ONCE)) + 1
    for some in np.split(np.arange(len(records)), edges):
        begins = starts_of(spans[some])
        within = owners_of(begins)
        owner = some[within]
        slot = first[owner] + np.arange(len(owner)) - begins[within]
        overlap = np.minimum(end[owner], slot + 1) - np.maximum(start[owner], slot)
        share = np.divide(overlap, (end - start)[owner], out=np.ones(len(owner)), where=spans[owner] > 1)
        yield owner, slot, records.size[owner] * share
