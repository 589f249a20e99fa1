"""The loop that decides each billing slot, and hands its overrides to the BGP speaker."""

import logging
import time
from collections.abc import Callable
from typing import Any

import polars as pl

from wanplan.api.egress.routed import inject, wanted_for
from wanplan.control.errors import ConflictError
from wanplan.control.jobs.egress import make_step, stored_as
from wanplan.control.jobs.worker import Worker
from wanplan.control.loops.loop import ASKED, Loop
from wanplan.control.metrics import Metrics
from wanplan.control.settings import Settings
from wanplan.control.state.reports import add_report, drop_older, put_merged
from wanplan.control.store.database import document, put_document
from wanplan.control.store.lease import Lease
from wanplan.formats.batches import peer_rows
from wanplan.formats.options import ReadOptions
from wanplan.formats.peers import read_peers
from wanplan.formats.rib.speaker_folder import SpeakerFolder, Wanted
from wanplan.model.network import Network
from wanplan.model.peers import Peers
from wanplan.remote.answers import Outcome, Receipt

_log = logging.getLogger("wanplan")

Backbone = Callable[[], tuple[Network, list[str]]]
"""The network with its reservations as background, and the links and peers that are down."""


class Egress:
    def __init__(self, lease: Lease, settings: Settings, backbone: Backbone, metrics: Metrics) -> None:
        self._lease, self._settings, self._backbone, self._metrics = lease, settings, backbone, metrics
        self.worker, self.loop = Worker(), Loop("egress", settings.slot, self._step, metrics)
        self._injected: str | None = None
        with lease.database.reading() as connection:
            self.rows: list[dict[str, Any]] = document(connection, "peers") or []
            self.outcome = Outcome.model_validate(document(connection, stored_as(settings)[0]) or {})

    def peers(self, network: Network) -> Peers:
        return read_peers(self.table(), network, ReadOptions(), with_addresses=True)[0]

    def table(self) -> pl.DataFrame:
        if not self.rows:
            raise ConflictError(
                "There are no peers yet. Give them first, as with 'wanplan ctl peers set FILE'."
            )
        return pl.DataFrame(self.rows, infer_schema_length=None)

    def set_peers(self, actor: str, network: Network, given: pl.DataFrame) -> Receipt:
        rows, warnings = peer_rows(given, network, ReadOptions())
        self.put_peers(actor, rows.to_dicts())
        return Receipt(accepted=len(rows), warnings=warnings)

    def put_peers(self, actor: str, rows: list[dict[str, Any]]) -> None:
        with self._lease.writing(actor, "set peers", f"{len(rows):,} ports") as connection:
            put_document(connection, "peers", rows)
        self.rows = rows

    def withdraw(self) -> None:
        """Takes back what this leader injected, so that it cannot vie with another's."""
        if (
            self._injected
            and (speaker := SpeakerFolder(str(self._settings.rib))).read_wanted().request == self._injected
        ):
            speaker.write(Wanted())

    def _step(self, causes: set[str]) -> None:
        settings, now, began = self._settings, time.time(), time.perf_counter()
        if not (self.rows and drop_older(self._lease, "egress-flows", now - settings.stale_after)):
            if ASKED in causes:
                self.table()
                raise ConflictError("No egress flows have been reported of late. Report some.")
            return
        network, down = self._backbone()
        down = [
            each for each in down if each in {*network.links, *(f"peer:{row['peer']}" for row in self.rows)}
        ]
        step, merged = self.worker.run(
            settings.solve_limit, make_step, self._lease.database, settings, network, self.table(), down, now
        )
        for each in merged:
            put_merged(self._lease, each)
        if step is None:
            return
        self._metrics.solving.labels("egress").observe(time.perf_counter() - began)
        injects = settings.inject and not settings.shadow and step.overrides is not None
        if "overrides" in step.summary:
            step.summary["overrides"]["injected"] = injects
        outcome, (name, kind) = (
            {"made": now, "summary": step.summary, "rows": step.peers},
            stored_as(settings),
        )
        wanted = wanted_for(step.overrides, settings.slot) if injects and step.overrides is not None else None
        with self._lease.writing() as connection:  # a burst is counted before it is made
            put_document(connection, name, outcome, step.state)
            add_report(connection, kind, step.usage)
        self.outcome = Outcome.model_validate(outcome)
        if wanted:
            self._injected = wanted.request
            held, notes = inject(SpeakerFolder(str(settings.rib)), wanted)
            self.outcome.summary["overrides"]["held"] = held
            self.outcome.summary["warnings"] += notes
        fields = {
            each: self.outcome.summary[each] for each in ("traffic", "bursting", "planned_bill", "warnings")
        }
        _log.info("egress step", extra={"fields": fields})
