"""One egress step, on the reports and the month's state in the database."""

import io
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import polars as pl

from wanplan.api.egress.step import step
from wanplan.api.egress.terms import percentile_of
from wanplan.control.settings import Settings
from wanplan.control.state.reports import MONTH, Merged, current
from wanplan.control.store.database import Database, document
from wanplan.formats.egress_state import STATE_FILES, EgressState, read_state, write_state
from wanplan.model.months import month_of, zone_of
from wanplan.model.network import Network


class Step(NamedTuple):
    summary: dict[str, Any]
    peers: list[dict[str, Any]]
    state: bytes
    """The files of `egress step --state`, as a zip archive."""
    usage: pl.DataFrame
    """What it has planned for each contract."""
    overrides: pl.DataFrame | None


def stored_as(settings: Settings) -> tuple[str, str]:
    """The state's document and the kind of its planned usage. What a shadow decides never happens."""
    return ("shadow egress", "shadow-usage") if settings.shadow else ("egress", "planned-usage")


def make_step(
    database: Database, settings: Settings, network: Network, peers: pl.DataFrame, down: list[str], now: float
) -> tuple[Step | None, list[Merged]]:
    (name, planned), merged, tables = stored_as(settings), [], {}
    lifetimes = dict.fromkeys(("egress-flows", "performance"), settings.stale_after)
    for kind, lifetime in (lifetimes | dict.fromkeys(("usage", "history", planned), MONTH)).items():
        rows, own = current(database, kind, now - lifetime)
        tables[kind] = None if rows is None else _of_these(rows, network, peers)
        merged.append(own)
    if (flows := tables["egress-flows"]) is None:
        return None, merged
    has_prefixes = flows["prefix"].count() > 0
    with database.reading() as connection, TemporaryDirectory() as scratch:
        if stored := document(connection, name, "attachment"):
            zipfile.ZipFile(io.BytesIO(stored)).extractall(scratch, STATE_FILES)
        connection.close()
        notes = _with_these_terms(Path(scratch), settings, now)
        decision = step(
            network,
            peers,
            flows.drop_nulls("prefix") if has_prefixes else flows.select("pop", "rate"),
            state=scratch,
            time=str(int(now)),
            history=_dated(tables["history"]),
            usage=_dated(_usage(tables["usage"], tables[planned], peers, settings, now)),
            performance=tables["performance"] if has_prefixes else None,
            rib=settings.rib,
            max_overrides=settings.max_overrides,
            class_tables=settings.class_tables,
            method=settings.egress_method,
            fail=down,
            filter_threshold=settings.filter_threshold,
            slot=settings.slot,
            timezone=settings.timezone,
            threads=settings.threads,
            percentile=settings.percentile,
            burst_threshold=settings.burst_threshold,
            ramp=settings.ramp,
        )
        state, archive = read_state(Path(scratch)), io.BytesIO()
        with zipfile.ZipFile(archive, "w") as files:
            for file in STATE_FILES:
                files.write(Path(scratch, file), file)
    assert state is not None
    usage = pl.DataFrame(
        {"time": state.time, "peer": list(state.latest), "rate": list(state.latest.values())}
    )
    (summary := decision.summary)["warnings"] += notes
    if has_prefixes and flows["prefix"].has_nulls():
        summary["warnings"].append("Rows with no prefix are left out while others have one. Report one kind.")
    return Step(summary, decision.peers.to_dicts(), archive.getvalue(), usage, decision.overrides), merged


def _with_these_terms(folder: Path, settings: Settings, now: float) -> list[str]:
    """Under other terms the month begins anew, from its usage."""
    terms = {
        "percentile": percentile_of(settings.percentile),
        "slot": settings.slot,
        "timezone": settings.timezone,
    }
    if (state := read_state(folder)) is None or state.terms == terms:
        return []
    write_state(folder, EgressState(terms, now - 2 * settings.slot, traffic=state.traffic))
    return [
        "The slot, percentile or time zone has changed, so the month's bursts are counted anew from its "
        "usage."
    ]


def _of_these(rows: pl.DataFrame, network: Network, peers: pl.DataFrame) -> pl.DataFrame | None:
    """Without what names a PoP or a peer that has gone since. A flow only loses its default."""
    if "pop" in rows:
        rows = rows.filter(pl.col("pop").is_in(network.nodes))
    if "peer" in rows:
        is_known = pl.col("peer").is_in([*peers["peer"], *peers["contract"]])
        rows = rows.with_columns(pl.when(is_known).then("peer")) if "pop" in rows else rows.filter(is_known)
    return rows if len(rows) else None


def _usage(
    measured: pl.DataFrame | None,
    planned: pl.DataFrame | None,
    peers: pl.DataFrame,
    settings: Settings,
    now: float,
) -> pl.DataFrame | None:
    """The month's slots of each contract: as measured, or else as planned, so that a gap forgets no burst."""
    start, parts = month_of(now, zone_of(settings.timezone)).start, []
    slot = (pl.col("time") - start) // settings.slot * settings.slot + start
    if measured is not None:
        ports = measured.group_by(slot, "peer").mean().join(peers.select("peer", "contract"), "peer")
        parts.append(ports.group_by("time", peer="contract").agg(pl.sum("rate")))
    if planned is not None:
        parts.append(planned.select(slot, "peer", "rate"))
    if not parts or (rows := pl.concat(parts).filter(pl.col("time") >= start)).is_empty():
        return None
    first = peers.unique("contract", keep="first").select(peer="contract", port="peer")
    return rows.unique(["time", "peer"], keep="first").join(first, "peer").select("time", "rate", peer="port")


def _dated(rows: pl.DataFrame | None) -> pl.DataFrame | None:
    """The readers take whole seconds since 1970 as dates in UTC."""
    return None if rows is None else rows.with_columns(pl.col("time").cast(pl.Int64))
