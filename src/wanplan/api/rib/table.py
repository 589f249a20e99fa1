"""The routing table as users hold it."""

import os
import socket
import threading
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from wanplan.api.checks import check_threads, warn
from wanplan.api.rib.filters import marks_of
from wanplan.forest.attributes import SCHEMA
from wanplan.forest.editing import WITHDRAWN
from wanplan.forest.matching import COVERING, EXACT, LONGEST, SUBNETS, longest_length
from wanplan.forest.table import RouteTable
from wanplan.formats.endpoint_flows import TableSource
from wanplan.formats.options import ReadOptions
from wanplan.formats.output import check_folder
from wanplan.formats.rib.reader import Reading, apply, read_routes
from wanplan.formats.rib.route_rows import peer_names, routes_of
from wanplan.formats.rib.stored import save_table
from wanplan.formats.tables.prefixes import read_addresses, read_prefixes
from wanplan.formats.tables.table import Table as Cells
from wanplan.model.arrays import Bools, Ints
from wanplan.model.choices import Match, check_choice
from wanplan.model.compiled import Threads
from wanplan.model.errors import InputError
from wanplan.model.prefix_text import spell_prefixes
from wanplan.model.prefixes import Prefixes
from wanplan.report.rib import table_figures, table_text

Address: TypeAlias = str | IPv4Address | IPv6Address
Prefix: TypeAlias = Address | IPv4Network | IPv6Network
_KINDS = {"exact": EXACT, "longest": LONGEST, "covering": COVERING, "subnets": SUBNETS}


class Table:
    """IPv4 and IPv6 routes from any number of peers. `Table()` is empty; `rib.build` reads one from files.

    A prefix has at most one route from each peer and path id. Threads may share a table, and take turns.

    >>> import wanplan
    >>> table = wanplan.rib.Table()
    >>> table.announce(["192.0.2.0/24", "0.0.0.0/0"], peer="transit", as_path="64500 64501")
    >>> table.longest("192.0.2.7"), table.routes(origin_as=64501).height
    ('192.0.2.0/24', 2)
    >>> table.withdraw("192.0.2.0/24", peer="transit")
    >>> table.longest("192.0.2.7")
    '0.0.0.0/0'
    """

    def __init__(self) -> None:
        self._routes, self._lock = RouteTable(), threading.RLock()
        self._inputs: list[str] = []
        self.warnings: tuple[str, ...] = ()
        self.seconds = {"solve": 0.0}

    def longest(self, address: Address) -> str | None:
        """The longest prefix that holds one address."""
        try:
            is_v6 = ":" in (text := str(address))
            packed = socket.inet_pton(family := socket.AF_INET6 if is_v6 else socket.AF_INET, text)
        except (OSError, ValueError):
            return self.lookup(address).item(0, "prefix")  # type: ignore[no-any-return]
        high, low = (int.from_bytes(each.ljust(8, b"\0"), signed=True) for each in (packed[:8], packed[8:]))
        with self._lock:
            forest = self._routes.forests[is_v6]
            length = longest_length(forest.trees, forest.slots, high, low, 8 * len(packed))
        if length < 0:
            return None
        first = int.from_bytes(packed) & -1 << 8 * len(packed) - length
        spelt = socket.inet_ntop(family, first.to_bytes(len(packed)))
        return self.lookup(address).item(0, "prefix") if is_v6 and "." in spelt else f"{spelt}/{length}"

    def lookup(self, addresses: Address | Iterable[Address], *, routes: bool = False) -> pl.DataFrame:
        """`address`, and its longest `prefix` or null. With `routes`, a row for each route of that prefix."""
        return self._look_up(_cells(addresses, "address"), routes=routes)

    def lengths(self, addresses: np.ndarray, *, threads: int | None = None) -> Ints:
        """The length of each address's longest prefix, or -1. This is the fastest lookup.

        IPv4 is an array of whole numbers, and IPv6 has a row of 16 bytes for each.
        """
        check_threads(threads)
        with self._lock, Threads(threads) as pool:
            return self._routes.longest_lengths(_parsed(np.asarray(addresses)), pool)

    def contains(self, prefixes: Prefix | Iterable[Prefix]) -> Bools:
        """For each, whether the table has exactly that prefix. For one, there is also `in`."""
        queries = read_prefixes(_cells(prefixes, "prefix"), "prefix")
        with self._lock:
            return self._routes.count(queries, EXACT) > 0

    def routes(
        self,
        prefixes: Prefix | Iterable[Prefix] | None = None,
        *,
        match: Match = "exact",
        limit: int | None = None,
        **filters: Any,
    ) -> pl.DataFrame:
        """The routes that match any of these prefixes, or all, in the order of their prefixes.

        `filters` are `peer`, `peer_as`, `next_hop`, `origin_as`, `origin`, `local_pref`, `med`, `community`,
        `through` (an AS on the path) and `as_path` (a regular expression). Each takes a value or a list.
        """
        check_choice("kind of match", match, Match)
        if limit is not None and not (isinstance(limit, int) and limit >= 0):
            raise InputError(f"The limit cannot be {limit!r}. Give a whole number, 0 or more.")
        queries = None if prefixes is None else read_prefixes(_cells(prefixes, "prefix"), "prefix")
        with self._lock:
            found = self._routes.routes(queries, _KINDS[match], *marks_of(self._routes, filters))
            order = np.lexsort((found.source, *found.prefixes.sort_keys()))
            if queries is not None and queries.size > 1:
                keys = found.prefixes.take(order).frame().with_columns(source=found.source[order])
                order = order[keys.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy()]
            return self._routes.frame(found.take(order[:limit]))

    def announce(self, prefixes: Prefix | Iterable[Prefix], **attributes: int | str | None) -> None:
        """Add a route for each, or replace that of the same `peer` and `path_id`.

        `attributes` are columns of `routes`.
        """
        for name in attributes.keys() - SCHEMA.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        given = _cells(prefixes, "prefix")
        found = read_prefixes(given, "prefix")
        one = {name: [str(each)] for name, each in attributes.items() if each is not None}
        row = Cells("the route", pl.DataFrame({"prefix": "::/0", "path_id": 0} | one), lambda _: "as given")
        routes = routes_of(row, mask=None).routes if one else pl.DataFrame({"path_id": [0]})
        with self._lock:
            self._routes.change(
                found, *(each.repeat(found.size) for each in self._routes.words.encode(routes))
            )

    def withdraw(
        self, prefixes: Prefix | Iterable[Prefix], *, peer: str | None = None, path_id: int | None = None
    ) -> None:
        """Remove their routes: all, or those of one peer or path. A route that is not there is no error."""
        queries = read_prefixes(_cells(prefixes, "prefix"), "prefix")
        with self._lock:
            found = self._routes.routes(
                queries, EXACT, *marks_of(self._routes, {"peer": peer, "path_id": path_id})
            )
            self._routes.change(found.prefixes, found.source, np.full(len(found.source), WITHDRAWN))

    def drop_peer(self, peer: str) -> None:
        """Remove all its routes."""
        with self._lock:
            self._routes.drop_peer(peer_names(pl.Series([str(peer)]))[0])

    def update(
        self,
        source: TableSource,
        *,
        peer: str | None = None,
        partial: bool = False,
        mask_host_bits: bool = False,
        read_options: ReadOptions | None = None,
    ) -> None:
        """Apply one source of those that `rib.build` takes. If it has an error, nothing changes."""
        reading, notes = Reading(peer, partial, mask_host_bits, read_options or ReadOptions()), list[str]()
        batches = list(read_routes(source, reading, notes))
        with self._lock:
            for batch in batches:
                apply(self._routes, batch, peer)
        warn(notes)
        self.warnings += tuple(notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As one file, whole or not at all. This also frees the memory that changes have left unused."""
        check_folder(Path(path).parent, [Path(path).name], self._inputs)
        with self._lock:
            save_table(self._routes, Path(path))

    @property
    def summary(self) -> dict[str, Any]:
        """What `rib stats --json` prints: counts, bytes, and each peer's routes."""
        with self._lock:
            closing = {"seconds": dict(self.seconds), "warnings": list(self.warnings)}
            return {"method": "forest-bitmap"} | table_figures(self._routes) | closing

    def _look_up(self, cells: Cells, *, routes: bool) -> pl.DataFrame:
        queries = read_addresses(cells, "address")
        rows = cells.cells.select(pl.col("address").cast(pl.String).str.strip_chars())
        with self._lock, Threads() as pool:
            if not routes:
                return rows.with_columns(
                    prefix=spell_prefixes(queries.cut_to(self._routes.longest_lengths(queries, pool)))
                )
            found = self._routes.routes(queries, LONGEST)
            own = self._routes.frame(found).with_columns(row=pl.Series(found.query, dtype=pl.UInt32))
        return (
            rows.with_row_index("row").join(own, "row", how="left", maintain_order="left_right").drop("row")
        )

    def __contains__(self, prefix: Prefix) -> bool:
        return bool(self.contains(str(prefix))[0])

    def __len__(self) -> int:
        """The number of prefixes."""
        with self._lock:
            return sum(self._routes.prefix_counts())

    def __str__(self) -> str:
        return table_text(self.summary)

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} prefixes>"


def _cells(given: Any, column: str) -> Cells:
    if isinstance(given, Prefix) or not isinstance(given, Iterable):
        given = [given]
    if not isinstance(given, pl.Series):
        listed = given if isinstance(given, list) else list(given)
        try:
            given = pl.Series(listed, dtype=pl.String)
        except (TypeError, ValueError):
            given = pl.Series(list(map(str, listed)), dtype=pl.String)
    return Cells("the input", given.to_frame(column), lambda row: f"item {row + 1}")


def _parsed(addresses: np.ndarray) -> Prefixes:
    if addresses.ndim == 1 and addresses.dtype.kind in "iu":
        if (
            addresses.dtype == np.uint32
            or 0 <= addresses.min(initial=0) <= addresses.max(initial=0) < 1 << 32
        ):
            return Prefixes.of_v4(addresses)
    elif addresses.dtype == np.uint8 and addresses.shape[1:] == (16,):
        return Prefixes.of_packed(addresses)
    raise InputError(
        "Give IPv4 as whole numbers from 0 to 2**32 - 1, or IPv6 as rows of 16 bytes. For text, use lookup."
    )
