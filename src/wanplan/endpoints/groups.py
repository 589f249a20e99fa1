"""Flows sorted by class and site pair, so that each pair's lie side by side."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.compiled import Threads, inner_kernel
from wanplan.model.endpoint_flows import EndpointFlows

_MOST_COUNTERS = 1 << 23


class Flows(NamedTuple):
    """One class. Its pair `k` has the flows `first[k]` up to `first[k + 1]`."""

    source: Ints
    target: Ints
    first: Ints
    rate: Floats


@dataclass(frozen=True, eq=False)
class Groups:
    classes: tuple[Flows, ...]
    place: Ints
    """Where each row stands when the classes lie end to end. Flows within one site come after them all."""

    def split(self, per_row: Ints) -> list[Ints]:
        """A figure for each row, as an array for each class."""
        grouped = np.empty_like(per_row)
        grouped[self.place] = per_row
        return np.split(grouped, np.cumsum([len(each.rate) for each in self.classes]))[:-1]

    def joined(self, per_class: list[Ints], local: int, threads: Threads) -> Ints:
        """The reverse of `split`, with `local` for the flows within one site."""
        rest = np.full(len(self.place) - sum(map(len, per_class)), local, np.int32)
        grouped, per_row = np.concatenate([*per_class, rest], dtype=np.int32), np.empty_like(self.place)
        threads.split(lambda a, b: _gather(grouped, self.place[a:b], per_row[a:b]), len(per_row))
        return per_row


def grouped(flows: EndpointFlows, nodes: int, threads: Threads) -> Groups:
    """A counting sort, with a set of counters for each thread."""
    local = len(flows.classes) * nodes * nodes
    is_dense = local * threads.count < _MOST_COUNTERS
    key: Ints = np.empty(len(flows), np.int32 if is_dense else np.int64)

    def write_keys(a: int, b: int) -> None:
        _write_keys(flows.rank[a:b], flows.source[a:b], flows.target[a:b], nodes, local, key[a:b])

    threads.split(write_keys, len(flows))
    keys = np.arange(local + 1) if is_dense else pl.Series(key).unique().sort().to_numpy()
    if not is_dense:
        key = (
            pl.Series(key).replace_strict(keys, np.arange(len(keys), dtype=np.int32)).to_numpy(writable=True)
        )

    parts = threads.split(lambda a, b: (a, b, np.zeros(len(keys), np.int64)), len(flows))
    threads.map(lambda part: _count(key[part[0] : part[1]], part[2]), parts)
    counts = np.array([part[2] for part in parts])
    first, rate = starts_of(counts.sum(axis=0)), np.empty(len(flows))
    starts = first[:-1] + counts.cumsum(axis=0) - counts

    def scatter(number: int) -> None:
        rows = slice(*parts[number][:2])
        _scatter(key[rows], flows.rate[rows], starts[number], rate)

    threads.map(scatter, range(len(parts)))
    used = np.flatnonzero(np.diff(first))
    keys, first = keys[used], np.append(first[used], len(flows))
    classes = []
    for begin, end in pairwise(np.searchsorted(keys, np.arange(len(flows.classes) + 1) * nodes * nodes)):
        source, target = (each.astype(np.int32) for each in np.divmod(keys[begin:end] % nodes**2, nodes))
        own = first[begin : end + 1]
        classes.append(Flows(source, target, own - own[0], rate[own[0] : own[-1]]))
    return Groups(tuple(classes), key)


@inner_kernel
def _write_keys(rank: Ints, source: Ints, target: Ints, nodes: int, local: int, key: Ints) -> None:
    for row in range(len(key)):
        crossing = (np.int64(rank[row]) * nodes + source[row]) * nodes + target[row]
        key[row] = local if source[row] == target[row] else crossing


@inner_kernel
def _count(key: Ints, counts: Ints) -> None:
    for row in range(len(key)):
        counts[np.uint32(key[row])] += 1


@inner_kernel
def _scatter(key: Ints, rate: Floats, next_place: Ints, out: Floats) -> None:
    """Each key gives way to its row's place."""
    for row in range(len(key)):
        group = np.uint32(key[row])
        key[row] = next_place[group]
        out[np.uint32(key[row])] = rate[row]
        next_place[group] += 1


@inner_kernel
def _gather(values: Ints, place: Ints, out: Ints) -> None:
    for row in range(len(out)):
        out[row] = values[np.uint32(place[row])]
