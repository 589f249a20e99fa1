"""ExaBGP's JSON as routes, and overrides as its commands."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from wanplan.forest.attributes import SCHEMA
from wanplan.formats.rib.batch import Changes, as_path_text, with_origin_as
from wanplan.model.egress_flows import CLASSES
from wanplan.model.prefix_text import MALFORMED, parse_prefixes, spell_prefixes

_FAMILIES = ("ipv4 unicast", "ipv6 unicast")
_ROWS = {"prefix": pl.String(), "withdrawn": pl.Boolean(), **SCHEMA}


class Marking(NamedTuple):
    """What tells our routes apart."""

    local_pref: int
    """Of the lowest class."""
    community: tuple[int, int]
    """A class adds its number to the second half."""

    def community_of(self, service: int) -> str:
        return f"{self.community[0]}:{self.community[1] + service}"


def rows_of(update: dict[str, Any], router: str, peer_as: int, marking: Marking) -> Iterator[dict[str, Any]]:
    """One of our own routes that comes back is a withdrawal, or it would vouch for itself."""
    given = update.get("attribute", {})
    communities = [
        ":".join(map(str, each)) for name in ("community", "large-community") for each in given.get(name, ())
    ]
    is_ours = any(marking.community_of(at + 1) in communities for at in range(len(CLASSES)))
    said = {
        "peer_as": peer_as,
        "as_path": as_path_text(tuple(_hops(given.get("as-path") or {}))) or None,
        "origin": given.get("origin") if given.get("origin") in ("igp", "egp", "incomplete") else None,
        "local_pref": given.get("local-preference"),
        "med": given.get("med"),
        "communities": " ".join(communities) or None,
    }
    for family in _FAMILIES:
        for each in update.get("withdraw", {}).get(family, ()):
            yield _key_of(each, router) | {"withdrawn": True}
        for next_hop, listed in update.get("announce", {}).get(family, {}).items():
            for each in listed:
                yield _key_of(each, router) | said | {"next_hop": next_hop, "withdrawn": is_ours}


def changes_of(rows: list[dict[str, Any]]) -> Changes:
    frame = pl.DataFrame(rows, _ROWS)
    frame = frame.filter(parse_prefixes(frame["prefix"]).length != MALFORMED)
    prefixes = parse_prefixes(frame["prefix"])
    next_hop = spell_prefixes(parse_prefixes(frame["next_hop"], are_addresses=True), are_addresses=True)
    return Changes(prefixes.cut_to(prefixes.length), with_origin_as(frame.with_columns(next_hop=next_hop)))


def command(change: dict[str, Any], router: str, marking: Marking) -> str:
    """The prefix and the next hop must have been checked."""
    route = "{action} route {prefix} next-hop {next_hop} path-information 0.0.0.{path_id}".format_map(change)
    if change["action"] == "announce":
        route += f" local-preference {marking.local_pref + len(CLASSES) - change['class']}"
        route += f" community [ no-export {marking.community_of(change['class'])} ]"
    return f"neighbor {router} {route}"


def _key_of(entry: dict[str, Any], router: str) -> dict[str, Any]:
    path_id = int.from_bytes(bytes(map(int, entry.get("path-information", "0").split("."))))
    return {"prefix": entry["nlri"], "peer": router, "path_id": path_id}


def _hops(segments: dict[str, Any]) -> Iterator[int | tuple[int, ...]]:
    for segment in segments.values():
        if segment["element"].endswith("set"):
            yield tuple(sorted(segment["value"]))
        else:
            yield from segment["value"]
