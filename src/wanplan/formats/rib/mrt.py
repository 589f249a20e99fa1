"""MRT table dumps and update streams (RFC 6396 and 8050), decoded by ftlbgp.

We cut the stream into pieces of whole records first. On its own the parser can miss that a packed file is cut
short, and it fails on a second table of peers, which BIRD writes.
"""

import struct
import threading
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
from ftlbgp import BgpParser, FtlError

from wanplan.forest.attributes import SCHEMA
from wanplan.formats.packed import DamagedError
from wanplan.formats.rib.batch import Changes, PeerDown, as_path_text, with_origin_as
from wanplan.model.errors import InputError
from wanplan.model.prefix_text import spell_prefixes
from wanplan.model.prefixes import Prefixes

_HEADER = struct.Struct(">4xHHI")
_OLD_DUMP, _DUMP, _UPDATES, _TIMED_UPDATES = 12, 13, 16, 17
_KINDS = {*range(14), _UPDATES, _TIMED_UPDATES, 32, 33, 48, 49}
_PEER_TABLE = (_DUMP, 1)
_READ = {
    *((_OLD_DUMP, each) for each in (1, 2)),
    *((_DUMP, each) for each in (2, 4, 6, 8, 10, 12)),
    *((kind, each) for kind in (_UPDATES, _TIMED_UPDATES) for each in (0, 1, 4, 5, 8, 9)),
}
"""Unicast routes, received messages and changes of state."""

_MOST_RECORD_BYTES, _PIECE_BYTES = 1 << 20, 2 << 20
_WITHDRAWAL, _ESTABLISHED = 2, 6
_PARSING = threading.Lock()
"""The parser keeps its settings in its modules."""


def is_mrt(start: bytes) -> bool:
    return (
        len(start) >= 6
        and start[4] == 0
        and start[5] in (_OLD_DUMP, _DUMP, _UPDATES, _TIMED_UPDATES)
        and start[6:7] in b"\0"
        and start[7:8] <= b"\x0c"
    )


def read_mrt(
    name: str, chunks: Iterator[bytes], notes: list[str], *, partial: bool
) -> Iterator[Changes | PeerDown]:
    """With `partial`, damage is a warning."""
    counts = Counter[str]()

    def damaged(fault: str) -> None:
        if not partial:
            raise InputError(
                f"{name} {fault}. Copy it again, or load its whole records with rib build --partial."
            )
        if not counts["damaged"]:
            notes.append(f"{name} {fault}. Only its whole records are loaded.")
        counts["damaged"] += 1

    with TemporaryDirectory() as scratch:
        for piece in _pieces(chunks, counts, damaged):
            routes: list[Any] = []
            for record in _decoded(Path(scratch, "piece"), piece):
                if hasattr(record, "prefix"):
                    routes.append(record)
                elif hasattr(record, "old_state"):
                    if record.old_state == _ESTABLISHED != record.new_state:
                        yield from _changes(routes, counts)
                        yield PeerDown(_address_texts([record.peer_ip], [record.peer_protocol])[0])
                        routes = []
                elif record.message.startswith(("Unsupported SAFI", "Unsupported AFI")):
                    counts["other"] += 1
                else:
                    damaged(f"has a record that cannot be read ({record.message[:100]})")
            yield from _changes(routes, counts)
    if counts["other"] and not counts["read"]:
        raise InputError(
            f"{name} has no MRT records of unicast routes that we read. Dump it as TABLE_DUMP_V2."
        )
    if counts["other"]:
        notes.append(f"{name}: {counts['other']:,} records are left out, as not of received unicast routes.")
    if counts["host bits"]:
        notes.append(f"{name}: host bits are cleared in {counts['host bits']:,} prefixes, as routers do.")


def _pieces(chunks: Iterator[bytes], counts: Counter[str], damaged: Any) -> Iterator[bytes]:
    """Each begins with the table of peers that its records refer to."""
    peers, piece, held, done, fault = b"", bytearray(), b"", 0, None
    try:
        for chunk in chunks:
            held, at = held + chunk, 0
            while at + _HEADER.size <= len(held):
                kind, subtype, length = _HEADER.unpack_from(held, at)
                if kind not in _KINDS or length > _MOST_RECORD_BYTES:
                    raise ValueError(f"is damaged at byte {done + at:,}")
                if (end := at + _HEADER.size + length) > len(held):
                    break
                if piece and ((kind, subtype) == _PEER_TABLE or len(piece) > _PIECE_BYTES):
                    yield peers + piece
                    piece.clear()
                if (kind, subtype) == _PEER_TABLE:
                    peers = held[at:end]
                elif (kind, subtype) in _READ:
                    piece += held[at:end]
                counts["read" if (kind, subtype) in _READ or (kind, subtype) == _PEER_TABLE else "other"] += 1
                at = end
            held, done = held[at:], done + at
    except DamagedError:
        fault = f"is truncated or damaged after {counts['read']:,} records"
    except InputError:
        raise
    except ValueError as error:
        fault = str(error)
    if fault or held:
        damaged(fault or f"is truncated after {counts['read']:,} records")
    if piece:
        yield peers + piece


def _decoded(path: Path, piece: bytes) -> list[Any]:
    path.write_bytes(bytes(4) + piece[4:])  # a time that looks like gzip's or bzip2's mark would mislead it
    kinds, fields = BgpParser.bgp.records, BgpParser.bgp.route
    wanted = fields.DEFAULT | fields.local_pref | fields.multi_exit_disc
    records: list[Any] = []
    with (
        _PARSING,
        BgpParser(bgp_records=kinds.route | kinds.state_change | kinds.error, bgp_route=wanted) as parse,
    ):
        try:
            records += parse(str(path))
        except FtlError as error:
            records.append(type("Error", (), {"message": str(error)}))
    return records


def _changes(records: list[Any], counts: Counter[str]) -> Iterator[Changes]:
    if not records:
        return
    column = dict(zip(records[0]._fields, zip(*records, strict=True), strict=True))
    addresses, lengths = zip(*column["prefix"], strict=True)
    prefixes = _addresses(addresses, column["prefix_protocol"])._replace(length=np.array(lengths, np.int16))
    counts["host bits"] += int(prefixes.has_host_bits().sum())
    routes = {
        "peer": _address_texts(column["peer_ip"], column["peer_protocol"]),
        "path_id": column["path_id"],
        "peer_as": column["peer_as"],
        "next_hop": _address_texts(column["nexthop_ip"], column["nexthop_protocol"]),
        "as_path": [_as_path_text(each) or None for each in column["aspath"]],
        "origin": [{0: "igp", 1: "egp", 2: "incomplete"}.get(each) for each in column["origin"]],
        "local_pref": column["local_pref"],
        "med": column["multi_exit_disc"],
        "communities": list(map(_communities_text, column["communities"], column["large_communities"])),
    }
    frame = pl.DataFrame([pl.Series(name, cells, SCHEMA[name]) for name, cells in routes.items()])
    frame = frame.with_columns(withdrawn=pl.Series(column["source"]) == _WITHDRAWAL)
    yield Changes(prefixes.cut_to(prefixes.length), with_origin_as(frame))


def _addresses(numbers: Any, versions: Any) -> Prefixes:
    """A None has a negative length."""
    cells, is_v6 = (
        pl.Series(numbers, dtype=pl.UInt128),
        (pl.Series(versions, dtype=pl.UInt8) == 6).fill_null(False).to_numpy(writable=True),
    )
    word = pl.Series([1 << 64], dtype=pl.UInt128)
    high, low = (
        each.fill_null(0).cast(pl.UInt64).to_numpy().astype(np.int64)
        for each in (cells // word, cells % word)
    )
    length = np.where(cells.is_null(), -1, np.where(is_v6, 128, 32)).astype(np.int16)
    return Prefixes(np.where(is_v6, high, low << 32), low * is_v6, length, is_v6)


def _address_texts(numbers: Any, versions: Any) -> pl.Series:
    return spell_prefixes(_addresses(numbers, versions), are_addresses=True)


_as_path_text = lru_cache(1 << 16)(as_path_text)


@lru_cache(1 << 16)
def _communities_text(plain: tuple[int, ...] | None, large: tuple[Any, ...] | None) -> str | None:
    texts = [f"{each >> 16}:{each & 0xFFFF}" for each in plain or ()]
    return " ".join(texts + [":".join(map(str, each)) for each in large or ()]) or None
