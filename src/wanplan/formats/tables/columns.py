"""The columns that tables may have, and the headers that name them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache

from wanplan.model.errors import InputError


@dataclass(frozen=True)
class Column:
    name: str
    synonyms: str = ""
    """Separated by spaces, in lower case, without punctuation. Those before a `;` win over those after."""
    required: bool = False
    factor_of: Callable[[str], float | None] | None = None
    """Reads this column's units."""
    is_last_resort: bool = False
    """Whether its own name counts only where `synonyms` lists it."""

    @cached_property
    def spellings(self) -> list[list[str]]:
        """Groups of headers, the most certain first."""
        groups = [group.split() for group in self.synonyms.split(";")]
        return groups if self.is_last_resort else [[_plain(self.name)], *groups]


SOURCE = Column(
    "source",
    "src from aend origin ingress sourcenode srcnode fromnode nodea node1 sitea;"
    "enda asite anode aside sourcesite srcsite fromsite sourcerouter routera",
    True,
)
TARGET = Column(
    "target",
    "dst dest destination to zend bend egress targetnode dstnode tonode nodeb nodez node2 siteb;"
    "endb endz bsite zsite sitez bnode znode bside zside targetsite dstsite destsite tosite destnode "
    "destinationsite destinationnode targetrouter destinationrouter routerb",
    True,
)


UNIT = Column("unit", "units")
"""Of the rates in its row."""


@dataclass(frozen=True)
class Match:
    position: int
    factor: float | None
    """From the unit in the header, where it has one."""


def match_header(header: Sequence[str], columns: Sequence[Column], origin: str) -> dict[str, Match]:
    """Where each known column stands. Its own name wins over a synonym."""
    found = {}
    for column in columns:
        for spellings in column.spellings:
            named = [
                (position, unit)
                for position, cell in enumerate(header)
                if (unit := _unit_in(cell, spellings, column)) is not None
            ]
            if len(named) > 1:
                both = " and ".join(repr(header[position]) for position, _ in named[:2])
                raise InputError(
                    f"{origin}: both {both} name the {column.name} column. Rename or remove one."
                )
            if named:
                position, unit = named[0]
                factor = column.factor_of(unit) if unit and column.factor_of else 1.0
                if factor is None:
                    raise InputError(
                        f"{origin}: the header {header[position]!r} has the unknown unit {unit!r}. "
                        "Use one that suits it, such as Gbps for a rate, ms for a latency or % for a "
                        "share, or none."
                    )
                found[column.name] = Match(position, factor if unit else None)
                break
    return found


def count_known(header: Sequence[str], columns: Sequence[Column]) -> int:
    return sum(
        any(
            _unit_in(cell, spellings, column) is not None for spellings in column.spellings for cell in header
        )
        for column in columns
    )


def near_misses(header: Sequence[str], found: dict[str, Match], columns: Sequence[Column]) -> list[str]:
    """A note for each ignored header that looks like a known column which the table lacks."""
    absent = {_plain(column.name): column.name for column in columns if column.name not in found}
    taken = {match.position for match in found.values()}
    return [
        f"the column {cell!r} is ignored. If it is the {absent[near]}, call it that."
        for position, cell in enumerate(header)
        if position not in taken
        for near in get_close_matches(_plain(cell), absent, 1, 0.78)
    ]


def _unit_in(cell: str, spellings: Sequence[str], column: Column) -> str | None:
    """The unit in a header for this column, which may be empty. None for any other header."""
    cell = cell[:200].strip()
    plain = _plain(cell)
    if plain in spellings:
        return ""
    if not plain.startswith(tuple(spellings)):
        return None
    bracketed = re.fullmatch(r"(.*?)[(\[](.*)[)\]]", cell)
    if bracketed and _plain(bracketed[1]) in spellings:
        return bracketed[2].strip()
    if column.factor_of:
        for at in range(2, len(cell)):
            if _plain(cell[:at].removesuffix(" in")) in spellings and column.factor_of(
                cell[at:].strip(" _-")
            ):
                return cell[at:].strip(" _-")
    return None


@lru_cache(4096)
def _plain(cell: str) -> str:
    return re.sub(r"[^\w%]|_", "", cell.casefold())
