"""The one loader of routes."""

import os
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import polars as pl

from wanplan.forest.matching import SUBNETS
from wanplan.forest.table import RouteTable
from wanplan.formats.files import File, file_of, open_file, split_sheet
from wanplan.formats.options import ReadOptions
from wanplan.formats.packed import MOST_BYTES, DamagedError, check_size, read_chunks
from wanplan.formats.rib.batch import Changes, PeerDown
from wanplan.formats.rib.lists import is_list, lines_of, read_list
from wanplan.formats.rib.mrt import is_mrt, read_mrt
from wanplan.formats.rib.route_rows import ROUTES, peer_names, routes_of
from wanplan.formats.rib.stored import MARK, is_stored, load_table
from wanplan.formats.tables.reader import read_table
from wanplan.model.errors import InputError


class Reading(NamedTuple):
    peer: str | None = None
    """For routes that name none."""
    partial: bool = False
    mask: bool = False
    options: ReadOptions = ReadOptions()


def apply(table: RouteTable, batch: Changes | PeerDown, peer: str | None = None) -> None:
    if isinstance(batch, PeerDown):
        return table.drop_peer(batch.peer)
    prefixes, routes, has_path_ids = batch
    if peer is not None:
        named = peer_names(pl.Series([peer.strip()])).new_from_index(0, prefixes.size)
        routes = pl.DataFrame(
            routes.to_dict() | {"peer": routes["peer"].fill_null(named) if "peer" in routes else named}
        )
    if not has_path_ids:
        table.drop_further_paths(prefixes, routes.get_column("peer", default=None))
    return table.update(prefixes, routes)


def read_routes(source: object, reading: Reading, notes: list[str]) -> Iterator[Changes | PeerDown]:
    """From a path, where `-` is the standard input, or from a dataframe."""
    if isinstance(source, str | os.PathLike):
        name = "/dev/stdin" if source == "-" else os.fspath(source)
        if is_stored(name):
            stored = load_table(name)
            found = stored.routes(None, SUBNETS)
            yield Changes(found.prefixes, stored.words.decode(found.source, found.attributes))
            return
        if split_sheet(name)[1] is not None:
            source = open_file(name, reading.options)
        else:
            first = next(chunks := read_chunks(name, keeps_all=True), b"")
            if is_mrt(first):
                yield from read_mrt(name, chain([first], chunks), notes, partial=reading.partial)
                return
            source = file_of(name, _whole(name, chain([first], chunks), reading, notes), reading.options)
    if isinstance(source, File) and is_list(source):
        changes = read_list(table := lines_of(source, "prefix"), mask=reading.mask)
    else:
        changes = routes_of(
            table := read_table(source, ROUTES, reading.options, may_be_empty=True), mask=reading.mask
        )
    notes += table.warnings
    yield changes


def _whole(name: str, chunks: Iterator[bytes], reading: Reading, notes: list[str]) -> bytes:
    content = bytearray()
    try:
        for chunk in chunks:
            content += chunk
            check_size(name, len(content), MOST_BYTES)
    except DamagedError:
        if not reading.partial:
            raise InputError(
                f"{name} is truncated or damaged. Copy it again, or load its whole lines with rib build "
                f"--partial."
            ) from None
        notes.append(f"{name} is truncated or damaged. Only its whole lines are loaded.")
        del content[content.rfind(b"\n") + 1 :]
    if content.startswith(MARK):
        raise InputError(f"{name} is a stored table that is packed or piped. Give it as a plain file.")
    if content.startswith((b"TABLE_DUMP", b"BGP4MP")):
        raise InputError(f"{name} is text from bgpdump. Give the MRT file itself.")
    return bytes(content)
