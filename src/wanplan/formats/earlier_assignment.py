"""Reading back the files of an earlier assignment, for a network and flows that may have changed since."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from wanplan.formats.endpoint_flows import FlowTable
from wanplan.formats.options import ReadOptions
from wanplan.formats.packed import is_plain_file, read_whole
from wanplan.formats.tables.columns import SOURCE, TARGET, Column
from wanplan.formats.tables.ids import comparable, read_ids, read_unique_ids, rows_in
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.formats.tunnels import named_paths
from wanplan.model.endpoint_flows import BROKEN, NEW, UNCARRIED, EarlierTunnels
from wanplan.model.errors import InputError
from wanplan.model.network import Network

_TUNNEL = Column("tunnel", required=True)
_ASSIGNMENT = TableKind("the previous assignment", (Column("flow", required=True), _TUNNEL), "")
_TUNNELS = TableKind("the previous tunnels", (_TUNNEL, SOURCE, TARGET, Column("links", required=True)), "")
_AS_WRITTEN = "Give the files as wanplan wrote them."


class Earlier(NamedTuple):
    tunnels: EarlierTunnels
    ids: pl.Series
    """Of those tunnels."""
    next_id: int
    """Above any that this assignment or those before it have used."""
    failed: list[str]
    gone: int
    """How many of its tunnels are no paths that are up."""


def assignment_files(folder: Path) -> tuple[Path, Path, dict[str, Any]]:
    """Its two tables and its summary, which need not be there."""
    files = folder / "assignment.parquet", folder / "tunnels.csv"
    for file in files:
        if not is_plain_file(file):
            fault = "is a file" if is_plain_file(folder) else f"holds no {file.name}"
            raise InputError(f"{folder} {fault}. Give --previous the --out folder of an earlier assign.")
    if not is_plain_file(file := folder / "summary.json"):
        return *files, {}
    try:
        summary = json.loads(read_whole(str(file), 64 << 20))
        return *files, {
            "failed": list(map(str, summary["failed"])),
            "next_tunnel": int(summary["next_tunnel"]),
        }
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        raise InputError(f"{file} is not the summary of an assignment. {_AS_WRITTEN}") from None


def read_earlier(
    assignment: object, tunnels: object, summary: dict[str, Any], network: Network, today: FlowTable
) -> Earlier:
    listed = read_table(tunnels, _TUNNELS, ReadOptions(), may_be_empty=True)
    ids, cells = read_unique_ids(listed, "tunnel"), read_names(listed, "links")
    listed.refuse_any(cells.is_null(), "links", "", _AS_WRITTEN)
    named = pl.DataFrame([read_names(listed, "source"), read_names(listed, "target"), cells])
    source, target, sound, paths = named_paths(named, network)
    if len(named) and (source < 0).all():
        raise InputError(f"{listed.origin} has no node of {network.origin}. Give a result for this network.")
    number = np.full(len(listed) + 1, BROKEN, np.int32)
    number[sound], number[-1] = np.arange(len(sound)), UNCARRIED

    chosen = read_table(assignment, _ASSIGNMENT, ReadOptions())
    row = rows_in(*comparable(chosen.cells["tunnel"], ids))
    if row.null_count() > chosen.cells["tunnel"].null_count():
        is_unknown = row.is_null() & chosen.cells["tunnel"].is_not_null()
        chosen.refuse_any(is_unknown, "tunnel", f"is not in {listed.origin}", _AS_WRITTEN)
    of_flow = number[row.fill_null(len(listed)).to_numpy()]
    now, then = comparable(today.ids, read_ids(chosen, "flow"))
    if not now.equals(then):
        place = rows_in(*comparable(today.ids, read_unique_ids(chosen, "flow")))
        of_flow = np.append(of_flow, np.int32(NEW))[place.fill_null(len(then)).to_numpy()]
    # The marks for no tunnel index from the end, where nothing matches.
    source_of, target_of = (np.append(end[sound], np.full(3, -1, np.int32)) for end in (source, target))
    is_elsewhere = (source_of[of_flow] != today.flows.source) | (target_of[of_flow] != today.flows.target)
    of_flow[is_elsewhere & (of_flow >= 0)] = BROKEN
    highest = ids.cast(pl.Int64, strict=False).drop_nulls().to_numpy().max(initial=-1)
    return Earlier(
        EarlierTunnels(source_of[:-3], target_of[:-3], paths, of_flow),
        ids.gather(sound),
        max(int(highest) + 1, summary.get("next_tunnel", 0)),
        summary.get("failed", []),
        len(listed) - len(sound),
    )
