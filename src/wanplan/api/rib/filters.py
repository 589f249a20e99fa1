"""Filters on routes, worked out once for each source and each set of attributes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from wanplan.forest.attributes import PATH_ID, SCHEMA
from wanplan.forest.table import ALL, RouteTable
from wanplan.formats.rib.lists import as_numbers
from wanplan.formats.rib.route_rows import ORIGINS, communities_of, peer_names
from wanplan.model.arrays import Bools
from wanplan.model.errors import InputError
from wanplan.model.prefix_text import parse_prefixes, spell_prefixes

_NUMBERS = ("path_id", "peer_as", "origin_as", "through", "local_pref", "med")
_NAMES = (*_NUMBERS, "peer", "next_hop", "origin", "community", "as_path")


def marks_of(table: RouteTable, filters: dict[str, Any]) -> tuple[Bools, Bools]:
    """The sources and the sets that pass every filter, by any of its values."""
    marks = [ALL, ALL]
    for name, given in filters.items():
        if name not in _NAMES:
            raise TypeError(f"unexpected keyword argument {name!r}")
        if given is not None:
            listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            own = _passing(table, name, _values(name, pl.Series(list(map(str, listed)), dtype=pl.String)))
            at = name not in ("peer", "path_id")
            marks[at] = own & marks[at] if len(marks[at]) else own
    return marks[0], marks[1]


def _values(name: str, texts: pl.Series) -> list[Any]:
    if name in _NUMBERS:
        values, example = as_numbers(texts), "64500"
    elif name == "next_hop":
        values, example = (
            spell_prefixes(parse_prefixes(texts, are_addresses=True), are_addresses=True),
            "192.0.2.1",
        )
    elif name == "origin":
        values, example = texts.str.to_lowercase().replace_strict(ORIGINS, default=None), "igp"
    elif name == "community":
        values, example = communities_of(texts), "64500:100"
    else:
        return (peer_names(texts) if name == "peer" else texts).to_list()
    for text in texts.filter(values.is_null())[:1]:
        raise InputError(
            f"Cannot filter by the {name.replace('_', ' ')} {text[:80]!r}. Give one such as {example}."
        )
    return values.to_list()


def _passing(table: RouteTable, name: str, values: list[Any]) -> Bools:
    words, any_of = table.words, "|".join(f"(?:{each})" for each in values) or r"[^\s\S]"
    if name == "peer":
        return table.sources_of(values)
    if name == "path_id":
        return np.isin(words.sources.rows[:, PATH_ID], values)
    if name == "next_hop":
        return words.sets_with(name, words.number_of(values).tolist())
    if name == "origin":
        return words.sets_of_origin(pl.Series(values, dtype=SCHEMA["origin"]))
    if name == "community":
        return words.sets_matching("communities", f"(?:^| )(?:{any_of})(?: |$)")
    if name == "through":
        return words.sets_matching("as_path", rf"\b(?:{any_of})\b")
    if name != "as_path":
        return words.sets_with(name, values)
    try:
        return words.sets_matching(name, any_of.replace("_", "(?:^|$|[ ,{}])"))
    except pl.exceptions.ComputeError:
        raise InputError(
            f"{values[0][:80]!r} is no regular expression that we read. Give one such as '^64500_'."
        ) from None
