"""Who gave a route and what it says, as numbers that all routes share."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from wanplan.forest.dictionary import Dictionary
from wanplan.model.arrays import Bools, Ints
from wanplan.model.texts import Texts

SCHEMA = pl.Schema(
    {
        "peer": pl.String(),
        "path_id": pl.UInt32(),
        "peer_as": pl.UInt32(),
        "next_hop": pl.String(),
        "as_path": pl.String(),
        "origin_as": pl.UInt32(),
        "origin": pl.Enum(["igp", "egp", "incomplete"]),
        "local_pref": pl.UInt32(),
        "med": pl.UInt32(),
        "communities": pl.String(),
    }
)
PEER, PATH_ID = range(2)
_TEXTS, _NUMBERS = ("next_hop", "as_path", "communities"), ("peer_as", "origin_as", "local_pref", "med")
_FIELDS = (*_TEXTS, *_NUMBERS, "flags")
"""The flags: a bit for each number that is stated, the origin from 1 in two bits, and the path's length."""
NEXT_HOP, _FLAGS, _ORIGIN_SHIFT, _HOPS_SHIFT = 0, 7, 4, 6
_USUAL_LOCAL_PREF = 100


@dataclass(eq=False)
class Vocabulary:
    texts: Dictionary = field(default_factory=Dictionary)
    sources: Dictionary = field(default_factory=lambda: Dictionary(2))
    """A peer's name and a path id. A prefix has one route at most from each."""
    sets: Dictionary = field(default_factory=lambda: Dictionary(len(_FIELDS)))

    def encode(self, routes: pl.DataFrame) -> tuple[Ints, Ints]:
        """Each row's source and set of attributes. It has any of the columns of `SCHEMA`."""
        if not routes.schema.keys() & SCHEMA.keys():
            return np.zeros(len(routes), np.int64), np.zeros(len(routes), np.int64)
        source, row = np.zeros((len(routes), 2), np.uint32), np.zeros((len(routes), len(_FIELDS)), np.uint32)
        for name, column in (("peer", source[:, PEER]), *zip(_TEXTS, row.T, strict=False)):
            if name in routes:
                column[:] = self.texts.add(Texts.of(routes[name]))
        if "path_id" in routes:
            source[:, PATH_ID] = routes["path_id"].fill_null(0)
        for bit, name in enumerate(_NUMBERS):
            if name in routes:
                row[:, _FIELDS.index(name)] = routes[name].fill_null(0)
                row[:, _FLAGS] |= routes[name].is_not_null().to_numpy().astype(np.uint32) << bit
        if "origin" in routes:
            row[:, _FLAGS] |= (routes["origin"].to_physical() + 1).fill_null(0).to_numpy() << _ORIGIN_SHIFT
        if "as_path" in routes:
            hops = routes["as_path"].str.count_matches(" ", literal=True) + 1
            row[:, _FLAGS] |= hops.fill_null(0).clip(0, 0xFFFF).to_numpy() << _HOPS_SHIFT
        return self.sources.add_rows(source), self.sets.add_rows(row)

    def decode(self, source: Ints, attributes: Ints) -> pl.DataFrame:
        sources, row = self.sources.rows[source], self.sets.rows[attributes]
        columns = {"peer": self.texts.texts(sources[:, PEER]), "path_id": pl.Series(sources[:, PATH_ID])}
        columns |= {name: self.texts.texts(column) for name, column in zip(_TEXTS, row.T, strict=False)}
        columns |= {name: self._numbers(row, name) for name in _NUMBERS}
        origins = pl.Series([None, "igp", "egp", "incomplete"], dtype=SCHEMA["origin"])
        columns["origin"] = origins.gather(row[:, _FLAGS] >> _ORIGIN_SHIFT & 3)
        return pl.DataFrame({name: columns[name] for name in SCHEMA})

    def number_of(self, texts: list[str] | pl.Series) -> Ints:
        return self.texts.find(Texts.of(pl.Series(texts, dtype=pl.String)))

    def sets_with(self, name: str, values: list[int]) -> Bools:
        """For a number that is stated, or the number of a text."""
        rows = self.sets.rows
        has_value = np.isin(rows[:, _FIELDS.index(name)], values, kind="sort")
        return has_value if name in _TEXTS else has_value & (rows[:, _FLAGS] >> _NUMBERS.index(name) & 1 > 0)

    def sets_of_origin(self, origins: pl.Series) -> Bools:
        return np.isin(self.sets.rows[:, _FLAGS] >> _ORIGIN_SHIFT & 3, origins.to_physical() + 1)

    def sets_matching(self, name: str, pattern: str) -> Bools:
        distinct, place = np.unique(self.sets.rows[:, _FIELDS.index(name)], return_inverse=True)
        return self.texts.texts(distinct).fill_null("").str.contains(pattern).to_numpy()[place]

    def preference(self, attributes: Ints) -> Ints:
        """Under 2**50, and higher where BGP prefers: by local preference, then path length, then origin."""
        row = self.sets.rows[attributes]
        flags = row[:, _FLAGS].astype(np.int64)
        local = self._numbers(row, "local_pref").fill_null(_USUAL_LOCAL_PREF).to_numpy().astype(np.int64)
        rank: Ints = local << 18 | 0xFFFF - (flags >> _HOPS_SHIFT) << 2 | 3 - (flags >> _ORIGIN_SHIFT & 3)
        return rank

    def keep(self, sources: Ints, sets: Ints) -> tuple[Ints, Ints]:
        """Only these, and the texts that they have. Returns each old number's new one."""
        numbers = self.sources.keep(sources), self.sets.keep(sets)
        named = self.sources.rows[:, :1], self.sets.rows[:, : len(_TEXTS)]
        new = self.texts.keep(np.concatenate([each.ravel() for each in named]))
        if len(new) > len(self.texts):
            for own, columns in zip((self.sources, self.sets), named, strict=True):
                columns[:] = new[columns]
                own.resize(len(own), own.rows.nbytes)
        return numbers

    @staticmethod
    def _numbers(row: Ints, name: str) -> pl.Series:
        is_absent = row[:, _FLAGS] >> _NUMBERS.index(name) & 1 == 0
        return pl.Series(row[:, _FIELDS.index(name)]).set(pl.Series(is_absent), None)
