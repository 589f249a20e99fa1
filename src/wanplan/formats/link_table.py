"""A table of links as a network."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from wanplan.formats.tables.columns import SOURCE, TARGET, UNIT, Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.numbers import read_numbers
from wanplan.formats.tables.reader import TableKind
from wanplan.formats.tables.table import Table
from wanplan.model.arrays import Bools, Ints
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.units import rate_factor, share_factor, time_factor

MOST_LINKS = 2_000_000

CAPACITY = Column("capacity", "cap linkcapacity; bandwidth bw; speed linkspeed", factor_of=rate_factor)
BACKGROUND = Column("background", "backgroundload", factor_of=rate_factor)
LATENCY = Column("latency", "delay", factor_of=time_factor)
_WEIGHT = Column(
    "weight", "metric igp igpcost igpmetric igpweight ospfcost; isismetric; ospfmetric; isiscost"
)
_COST = Column("cost")
_FAILURE = Column("failure_probability", "probfailure failureprob", factor_of=share_factor)
FIGURES = (CAPACITY, BACKGROUND, LATENCY, _WEIGHT, _COST, _FAILURE, Column("risk_group", "riskgroups srlg"))
COLUMNS = (
    SOURCE,
    TARGET,
    Column("link", "linkid; id; linkname; circuitid; circuit; name"),
    Column("directed"),
    Column("status", "state; adminstatus; operstatus"),
    UNIT,
    *FIGURES,
)
LINKS = TableKind("the network", COLUMNS, "link|network|topolog|edge|circuit", MOST_LINKS)

_FLAGS = dict.fromkeys(["true", "yes", "y", "t", "1"], True) | dict.fromkeys(
    ["false", "no", "n", "f", "0"], False
)


def network_of_links(table: Table, *, need_capacity: bool, default_capacity: float) -> Network:
    """`default_capacity` is NaN where there is none."""
    for column in ("source", "target"):
        table.refuse_any(read_names(table, column).is_null(), column, "", "Name a node at each end.")
    ends = pl.DataFrame([read_names(table, "source"), read_names(table, "target")])
    nodes = ends.select(pl.concat_list(pl.all())).to_series().explode().unique(maintain_order=True)
    source, target = (end.cast(pl.Enum(nodes)).to_physical().to_numpy().astype(np.int32) for end in ends)
    return network_between(table, tuple(nodes), source, target, need_capacity, default_capacity)


def network_between(
    table: Table,
    nodes: tuple[str, ...],
    source: Ints,
    target: Ints,
    need_capacity: bool,
    default_capacity: float,
    no_capacity: str = "",
) -> Network:
    """The network whose links have these ends, and all else from the table."""
    as_rate = "Write Mbit/s as a number, or add a unit, as in 10G."
    capacity = read_numbers(table, CAPACITY, as_rate, np.nan)
    unstated = np.flatnonzero(np.isnan(capacity))
    if len(unstated) and need_capacity and np.isnan(default_capacity):
        row = int(unstated[0])
        if "capacity" not in table and {"rate", "demand", "traffic"} & set(map(str.lower, table.unread)):
            no_capacity = (
                "It looks like demands, and the network comes first. If it is not, give --default-capacity."
            )
        raise InputError(
            f"{table.origin}, {table.place(row)}: the link from {nodes[source[row]]!r} "
            f"to {nodes[target[row]]!r} has no capacity ({len(unstated)} of {len(table)} have none). "
            + (no_capacity or "State it under 'capacity', or give --default-capacity.")
        )
    capacity[unstated] = default_capacity
    if 0 < len(unstated) < len(table) and not np.isnan(default_capacity):
        table.warn(
            f"{len(unstated)} of {len(table)} links get the default capacity; the others state theirs."
        )
    failure = read_numbers(table, _FAILURE, "Write a share such as 0.001, or 0.1%.", np.nan)
    table.refuse_any(failure > 1, _FAILURE.name, "is more than 1", "Write a share such as 0.001, or 0.1%.")
    if loops := int((source == target).sum()):
        table.warn(f"links that start where they end carry nothing ({loops} of them).")
    directed = _directed(table, source, target)
    groups = read_names(table, "risk_group") if "risk_group" in table else [None] * len(table)
    network = Network(
        nodes=nodes,
        links=_link_ids(table, source, target, directed),
        source=source,
        target=target,
        directed=directed,
        capacity=capacity,
        background=read_numbers(table, BACKGROUND, as_rate, 0.0),
        latency=read_numbers(table, LATENCY, "Write ms as a number, or add a unit, as in 800us.", np.nan),
        weight=read_numbers(table, _WEIGHT, "Write a plain number.", np.nan),
        cost=read_numbers(table, _COST, "Write a plain number.", np.nan),
        failure_probability=failure,
        risk_groups=tuple(map(_risk_groups, groups)),
        latitude=np.full(len(nodes), np.nan),
        longitude=np.full(len(nodes), np.nan),
        origin=table.origin,
        unread=(*table.unread, *["status"] * ("status" in table)),
    )
    _warn_of_what_is_not_applied(table, network)
    return replace(network, warnings=tuple(table.warnings))


def _risk_groups(cell: str | None) -> tuple[str, ...]:
    """Spaces part them only where all are numbers, as routers list theirs."""
    names = (
        (cell or "").split() if re.fullmatch(r"[\d\s]*", cell or "") else re.split(r"\s*[|,;]\s*", cell or "")
    )
    return tuple(name for name in names if name.lower() not in ("", "-", "n/a", "#n/a", "none", "null"))


def _warn_of_what_is_not_applied(table: Table, network: Network) -> None:
    if "status" in table:
        is_out = read_names(table, "status").str.contains(r"(?i)down|disabled|inactive|shut|planned|decom")
        if count := int((is_out.fill_null(False).to_numpy() & (network.capacity != 0)).sum()):
            table.warn(
                f"{count} links count as up, whatever their status. Give them a capacity of 0, or use --fail."
            )
    if network.background.any() and table.factor_of(BACKGROUND) != table.factor_of(CAPACITY):
        table.warn(
            "the unit in the header of capacity does not hold for background. Put one in its header too."
        )


def _directed(table: Table, source: Ints, target: Ints) -> Bools:
    if "directed" in table:
        cells = read_names(table, "directed").str.to_lowercase().fill_null("false")
        flags = cells.replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
        table.refuse_any(flags.is_null(), "directed", "is neither true nor false", "Write true or false.")
        return flags.to_numpy(writable=True)
    rows = Counter(zip(source.tolist(), target.tolist(), strict=True))
    mirrored = [rows[b, a] == count for (a, b), count in rows.items() if a != b]
    one_way = bool(mirrored) and all(mirrored)
    if one_way:
        table.warn(
            "every row has its mirror, so rows are read as one-way arcs. A 'directed' column overrides this."
        )
    elif any(rows[b, a] for a, b in rows if a != b):
        table.warn(
            "some rows have a mirror row and some do not, so each row is read as a duplex link of its own. "
            "If rows are one-way, add a 'directed' column."
        )
    return np.full(len(table), one_way)


def _link_ids(table: Table, source: Ints, target: Ints, directed: Bools) -> tuple[str, ...]:
    stated = pl.Series([None] * len(table), dtype=pl.String)
    if "link" in table:
        stated = read_names(table, "link")
        unusable = stated.str.contains(r"[|\x00-\x1f]").fill_null(False)
        table.refuse_any(
            unusable, "link", "holds '|' or a control character", "Rename it: '|' joins ids in paths."
        )
    taken, ids, shared = set(stated), [], 0
    first_row: dict[str, int] = {}
    for row, name in enumerate(stated):
        if name is not None and (other := first_row.setdefault(name, row)) == row:
            ids.append(name)
            continue
        if name is None:
            name = f"l{row}"
        elif (
            directed[row] and directed[other] and (source[row], target[row]) == (target[other], source[other])
        ):
            name, shared = f"{name}~", shared + 1
        else:
            table.refuse(row, "link", f"is the id of {table.place(other)} too", "Give each link its own.")
        while name in taken:
            name += "_"
        taken.add(name)
        ids.append(name)
    if shared:
        table.warn(f"where both directions share an id, the second has '~' added to it ({shared} of them).")
    return tuple(ids)
