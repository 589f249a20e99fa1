"""Learn what routers have, and keep announced those of the wanted overrides that their routes bear out."""

import ipaddress
import json
import logging
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from wanplan.dataplane.bgp.exabgp import Link
from wanplan.dataplane.bgp.messages import Marking, changes_of, command, rows_of
from wanplan.forest.attributes import NEXT_HOP
from wanplan.forest.cover import covering_routes
from wanplan.forest.table import RouteTable
from wanplan.formats.rib.routers import Router
from wanplan.formats.rib.speaker_folder import SpeakerFolder, Status, Wanted
from wanplan.formats.rib.stored import save_table
from wanplan.model.egress_flows import CLASSES
from wanplan.model.errors import InputError
from wanplan.model.overrides import KEY, OVERRIDES, difference, is_within
from wanplan.model.prefix_text import parse_prefixes, spell_prefixes

_log = logging.getLogger("wanplan")
_TICK = 0.1
_SAVING_SHARE = 0.05
"""Of the time, at most, goes to writing the table."""


@dataclass(eq=False)
class Session:
    router: Router
    is_up: bool = False
    families: list[str] = field(default_factory=list)
    sends_paths: list[str] = field(default_factory=list)
    """The families in which it takes several paths for a prefix."""
    standing: pl.DataFrame = field(default_factory=OVERRIDES.to_frame)


class Speaker:
    def __init__(self, routers: list[Router], folder: SpeakerFolder, marking: Marking, most: int) -> None:
        self._folder, self._marking, self._most = folder, marking, most
        self._sessions = {each.address: Session(each) for each in routers}
        self._table, self._wanted, self._stamp = RouteTable(), Wanted(), (0, 0)
        self._status: Status | None = None
        self._is_saved, self._next_save, self._was_valid = False, 0.0, False

    def prepare(self) -> None:
        """Compile what a session will need, since its timers would not wait for that."""
        rows = [
            {"prefix": "::/0", "peer": "", "next_hop": "::1", "withdrawn": each} for each in (False, True)
        ]
        self._table.update(*changes_of(rows)[:2])
        self._table.drop_peer("")
        self._judged(pl.DataFrame([("", "::/0", 0, "", "::1", 1, 0.0)], OVERRIDES, orient="row"))
        self._save()
        self._publish(Status(sessions=self._figures()))

    def turn(self, link: Link) -> None:
        is_changed, is_asked = self._take(link.receive(_TICK)), self._look_at_wanted()
        is_valid, commands = time.time() < self._wanted.until, list[str]()
        if self._was_valid and not is_valid and len(self._wanted.overrides):
            _log.warning("The overrides were not renewed in time, and are withdrawn.")
        if is_changed or is_asked or is_valid != self._was_valid:
            commands, status = self._reconciled(self._wanted.overrides[: None if is_valid else 0])
            link.send(commands)
            self._publish(status)
        self._was_valid, self._is_saved = is_valid, self._is_saved and not is_changed
        if not self._is_saved and time.monotonic() >= self._next_save:
            self._save()
        link.send([])

    def close(self) -> None:
        """The table stays, as it last was."""
        for session in self._sessions.values():
            session.is_up = False
        self._save()
        self._publish(Status(sessions=self._figures()))

    def _take(self, lines: list[bytes]) -> bool:
        rows, is_changed = list[dict[str, Any]](), False
        for line in lines:
            try:
                neighbor = (message := json.loads(line)).get("neighbor")
                if neighbor is None:
                    continue
                session = self._sessions[_usual(neighbor["address"]["peer"])]
                if update := neighbor.get("message", {}).get("update"):
                    rows += rows_of(update, session.router.address, session.router.local_as, self._marking)
                elif message["type"] == "negotiated":
                    agreed = neighbor["negotiated"]
                    session.families, session.sends_paths = agreed["families"], agreed["add_path"]["send"]
                    if (
                        "ipv4 unicast" not in (paths := agreed["add_path"]["receive"])
                        and "ipv6 unicast" not in paths
                    ):
                        _log.warning(
                            "%s sends only its best routes. Let it send all, by add-path.",
                            session.router.address,
                        )
                elif message["type"] == "state" and (neighbor["state"] == "up") != session.is_up:
                    session.is_up, is_changed = not session.is_up, True
                    _log.warning(
                        "The session with %s is %s.",
                        session.router.address,
                        "up" if session.is_up else "down",
                    )
                    rows = [row for row in rows if row["peer"] != session.router.address]
                    self._table.drop_peer(session.router.address)
            except (ValueError, KeyError, TypeError, AttributeError):
                _log.warning("A message from ExaBGP is not understood, and is left out: %r", line[:200])
        if rows:
            self._table.update(*changes_of(rows)[:2])
        return is_changed or bool(rows)

    def _look_at_wanted(self) -> bool:
        try:
            stamp = ((stat := self._folder.wanted.stat()).st_ino, stat.st_mtime_ns)
        except FileNotFoundError:
            stamp = (0, 0)
        if stamp == self._stamp:
            return False
        self._stamp = stamp
        try:
            self._wanted = self._folder.read_wanted()
        except InputError as error:
            _log.warning("%s The earlier overrides stand until they lapse.", error)
        return True

    def _reconciled(self, wanted: pl.DataFrame) -> tuple[list[str], Status]:
        """The commands that make it so, and how things then stand."""
        judged, commands, held = self._judged(wanted), list[str](), list[pl.DataFrame]()
        family = (
            pl.when(pl.col("prefix").str.contains(":"))
            .then(pl.lit("ipv6 unicast"))
            .otherwise(pl.lit("ipv4 unicast"))
        )
        for address, session in self._sessions.items():
            lacks_paths = (pl.col("path_id") > 0) & ~family.is_in(session.sends_paths)
            own = judged.filter(pop=session.router.pop).with_columns(
                reason=pl.when(not session.is_up).then(pl.lit("session down"))
                .when(~family.is_in(session.families)).then(pl.lit("family not negotiated"))
                .when(lacks_paths).then(pl.lit("no add-path"))
                .otherwise("reason")
            )  # fmt: skip
            standing = own.filter(pl.col("reason").is_null()).drop("reason")
            commands += [
                command(each, address, self._marking)
                for each in difference(session.standing, standing).iter_rows(named=True)
            ]
            session.standing = standing
            held.append(own.drop_nulls("reason"))
        pops = [each.router.pop for each in self._sessions.values()]
        held.append(judged.filter(~pl.col("pop").is_in(pops)).with_columns(reason=pl.lit("no router")))
        standing = pl.concat(each.standing for each in self._sessions.values()).unique(
            KEY, maintain_order=True
        )
        return commands, Status(
            self._wanted.request, self._figures(), standing, pl.concat(held).unique(KEY, maintain_order=True)
        )

    def _judged(self, wanted: pl.DataFrame) -> pl.DataFrame:
        """With a `reason` for each that may not be announced. Prefixes and next hops are spelt anew."""
        prefixes, next_hops = (
            parse_prefixes(wanted["prefix"]),
            parse_prefixes(wanted["next_hop"], are_addresses=True),
        )
        is_sound = (
            (prefixes.length >= 0)
            & (next_hops.length >= 0)
            & ~prefixes.has_host_bits()
            & (prefixes.is_v6 == next_hops.is_v6)
        )
        is_sound &= (
            (wanted["class"].is_between(1, len(CLASSES)) & (wanted["path_id"] <= len(CLASSES)))
            .fill_null(False)
            .to_numpy()
        )
        rows = wanted.with_columns(
            prefix=spell_prefixes(prefixes), next_hop=spell_prefixes(next_hops, are_addresses=True)
        )
        sound, is_borne_out = np.flatnonzero(is_sound), np.zeros(len(rows), bool)
        found, numbers = (
            covering_routes(self._table, prefixes.take(sound)),
            self._table.words.number_of(rows["next_hop"]),
        )
        is_own = self._table.words.sets.rows[found.attributes, NEXT_HOP] == numbers[sound[found.query]]
        is_borne_out[sound[found.query[is_own]]] = True
        reasons = pl.Series([None, "no route", "malformed"]).gather(
            2 - is_sound.astype(np.int64) - is_borne_out
        )
        rows = rows.with_columns(reason=reasons).unique(KEY, maintain_order=True)
        fit = rows.filter(pl.col("reason").is_null()).with_columns(
            reason=pl.when(~is_within(self._most)).then(pl.lit("over the cap"))
        )
        return pl.concat([fit, rows.drop_nulls("reason")])

    def _figures(self) -> tuple[dict[str, Any], ...]:
        return tuple(
            {"pop": each.router.pop, "address": address, "up": each.is_up}
            for address, each in self._sessions.items()
        )

    def _publish(self, status: Status) -> None:
        old = self._status
        if not (
            old
            and old[:2] == status[:2]
            and old.standing.equals(status.standing)
            and old.held.equals(status.held)
        ):
            self._folder.write(status)
        self._status = status

    def _save(self) -> None:
        began = time.monotonic()
        save_table(self._table, self._folder.table)
        spent = time.monotonic() - began if self._status else 0
        self._is_saved, self._next_save = True, time.monotonic() + spent / _SAVING_SHARE


def _usual(address: str) -> str:
    return str(ipaddress.ip_address(address))
