"""Both address families and their attributes as one table."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from wanplan.forest.attributes import PATH_ID, PEER, Vocabulary
from wanplan.forest.editing import WITHDRAWN, changed, compacted, pruned, renumber, tally
from wanplan.forest.matching import EXACT, SUBNETS, Found, list_routes, longest_lengths, matches
from wanplan.forest.subtrees import BITMAP, NONE, TREES, Forest
from wanplan.model.arrays import Bools, Ints, sum_by
from wanplan.model.compiled import Threads
from wanplan.model.prefix_text import spell_prefixes
from wanplan.model.prefixes import Prefixes

ALL: Bools = np.zeros(0, bool)


@dataclass(eq=False)
class RouteTable:
    forests: list[Forest] = field(
        default_factory=lambda: [Forest.empty(is_v6=False), Forest.empty(is_v6=True)]
    )
    words: Vocabulary = field(default_factory=Vocabulary)

    def update(self, prefixes: Prefixes, routes: pl.DataFrame) -> None:
        """In order. `routes` has columns of the attributes' `SCHEMA`, and may have `withdrawn`."""
        source, attributes = (
            self.words.encode(routes) if routes.width else np.zeros((2, prefixes.size), np.int64)
        )
        if "withdrawn" in routes:
            attributes[routes["withdrawn"].to_numpy()] = WITHDRAWN
        self.change(prefixes, source, attributes)

    def change(self, prefixes: Prefixes, source: Ints, attributes: Ints) -> None:
        for family, forest in enumerate(self.forests):
            if (own := prefixes.is_v6 == family).any():
                rows = slice(None) if own.all() else own
                self.forests[family] = changed(forest, prefixes.take(rows), source[rows], attributes[rows])

    def sources_of(self, peers: list[str]) -> Bools:
        return np.isin(self.words.sources.rows[:, PEER], self.words.number_of(peers))

    def drop_peer(self, peer: str) -> None:
        if (is_gone := self.sources_of([peer])).any():
            sources = np.where(is_gone, NONE, np.arange(len(is_gone)))
            for forest in self.forests:
                renumber(forest, sources, np.arange(len(self.words.sets)))

    def drop_further_paths(self, prefixes: Prefixes, peers: pl.Series | None) -> None:
        """Of each prefix, the routes of its peer whose path id is not 0."""
        if (is_further := self.words.sources.rows[:, PATH_ID] > 0).any():
            found = self.routes(prefixes, EXACT, is_further)
            named = (
                np.zeros(prefixes.size)
                if peers is None
                else self.words.number_of(peers) * peers.is_not_null().to_numpy()
            )
            found = found.take(self.words.sources.rows[found.source, PEER] == named[found.query])
            self.change(found.prefixes, found.source, np.full(len(found.source), WITHDRAWN))

    def longest_lengths(self, queries: Prefixes, threads: Threads) -> Ints:
        """The length of each one's longest match, or `NONE`."""
        lengths = np.empty(queries.size, np.int16)
        for forest, is_asked in zip(
            self.forests, (not queries.is_v6.all(), queries.is_v6.any()), strict=True
        ):
            if is_asked:
                threads.split(
                    partial(longest_lengths, forest, queries, lengths=lengths), queries.size, 1 << 15
                )
        return lengths

    def routes(self, queries: Prefixes | None, kind: int, sources: Bools = ALL, sets: Bools = ALL) -> Found:
        """By family, and then by query. No queries stand for the whole table."""
        parts = []
        for forest in self.forests:
            rows = _everything(forest) if queries is None else matches(forest, queries, kind)
            found = Found.empty(max(4096, 0 if len(sources) or len(sets) else _count_bits(rows[:, 2]).sum()))
            if (count := list_routes(forest, rows, sources, sets, found)) > len(found.query):
                list_routes(forest, rows, sources, sets, found := Found.empty(count))
            parts.append(found.take(slice(count)))
        return Found.joined(parts)

    def count(self, queries: Prefixes, kind: int = SUBNETS) -> Ints:
        """The prefixes that match each."""
        rows = np.concatenate([matches(forest, queries, kind) for forest in self.forests])
        return sum_by(rows[:, 0], _count_bits(rows[:, 2]).astype(np.float64), queries.size).astype(np.int64)

    def frame(self, found: Found) -> pl.DataFrame:
        routes = self.words.decode(found.source, found.attributes)
        return routes.select(spell_prefixes(found.prefixes).alias("prefix"), pl.all())

    def tally(self) -> tuple[Ints, Bools]:
        """Each source's routes in each family, and the sets of attributes in use."""
        of_source, is_used = (
            np.zeros((2, len(self.words.sources)), np.int64),
            np.zeros(len(self.words.sets), bool),
        )
        for forest, own in zip(self.forests, of_source, strict=True):
            tally(forest, own, is_used)
        return of_source, is_used

    def prefix_counts(self) -> list[int]:
        return [int(_count_bits(forest.trees[:, BITMAP]).sum()) for forest in self.forests]

    def arrays(self) -> dict[str, np.ndarray]:
        """All that it consists of."""
        parts = dict(zip(("ipv4", "ipv6"), self.forests, strict=True))
        parts |= {name: each.entries for name, each in vars(self.words).items()}
        return {
            f"{name}.{key}": array for name, part in parts.items() for key, array in part._asdict().items()
        }

    def compact(self) -> None:
        """Give back the room that changes have left unused."""
        of_source, is_used = self.tally()
        sources, sets = self.words.keep(np.flatnonzero(of_source.any(axis=0)), np.flatnonzero(is_used))
        for family, forest in enumerate(self.forests):
            renumber(forest, sources, sets)
            self.forests[family] = compacted(pruned(forest), 0)


def _everything(forest: Forest) -> Ints:
    trees = np.arange(forest.used[TREES])
    return np.column_stack([np.zeros_like(trees), trees, forest.trees[: len(trees), BITMAP]])


def _count_bits(words: Ints) -> Ints:
    return np.bitwise_count(words.view(np.uint64))
