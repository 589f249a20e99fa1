"""Which links and peers are down. A fall counts at once; one that flaps must stay up for a while first."""

import math
import threading
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wanplan.control.store.database import document, put_document
from wanplan.control.store.lease import Lease
from wanplan.model.arrays import Bools
from wanplan.model.network import Network
from wanplan.remote.answers import LinkState

PEER = "peer:"
_REUSE, _MOST_PENALTY = 1.5, 12.0
"""As in RFC 2439, each fall adds 1 to a penalty that decays.

So one fall is free, and none costs over three half-lives.
"""


class Record(NamedTuple):
    up: bool = True
    changed: float = 0.0
    penalty: float = 0.0
    """When it changed."""
    held_until: float = 0.0
    causes: Sequence[str] = ()
    """The names under which it is reported down."""

    def after(self, causes: Sequence[str], now: float, half_life: float) -> "Record":
        if (up := not causes) == self.up:
            return self._replace(causes=causes)
        penalty = self.penalty * 0.5 ** (max(now - self.changed, 0) / half_life)
        if not up:
            return Record(False, now, min(penalty + 1, _MOST_PENALTY), 0.0, causes)
        return Record(
            True, now, penalty, now + half_life * math.log2(penalty / _REUSE) if penalty > _REUSE else 0
        )


class Change(NamedTuple):
    """A node or group that comes back takes only its own report along. A link's own says that it is up."""

    link: str
    cause: str
    up: bool


class Links:
    """They go by link id, or by `peer:PORT`."""

    def __init__(self, lease: Lease, half_life: float) -> None:
        self._lease, self._half_life, self._lock = lease, half_life, threading.Lock()
        with lease.database.reading() as connection:
            self._records = {
                name: Record(**each) for name, each in (document(connection, "links") or {}).items()
            }

    def report(self, actor: str, changes: Iterable[Change]) -> None:
        with self._lock:
            now, old, causes = time.time(), self._records, dict[str, set[str]]()
            for link, cause, up in changes:
                own = causes.get(link, set(old.get(link, Record()).causes))
                causes[link] = (set() if cause == link else own - {cause}) if up else own | {cause}
            new = {
                link: old.get(link, Record()).after(sorted(own), now, self._half_life)
                for link, own in causes.items()
                if own != set(old.get(link, Record()).causes)
            }
            if new:
                subject = ", ".join(f"{name} {'up' if each.up else 'down'}" for name, each in new.items())
                with self._lease.writing(actor, "link state", subject) as connection:
                    put_document(
                        connection, "links", {name: each._asdict() for name, each in (old | new).items()}
                    )
                self._records = old | new

    def unusable(self) -> frozenset[str]:
        now = time.time()
        return frozenset(name for name, each in self._records.items() if not each.up or each.held_until > now)

    def state(self, name: str) -> LinkState:
        record = self._records.get(name, Record())
        held = record.held_until if record.held_until > time.time() else None
        figures = {"in_use": record.up and not held, "changed": record.changed or None, "held_until": held}
        return LinkState.model_validate({"link": name, "up": record.up} | figures)


def failed_among(network: Network, unusable: frozenset[str]) -> Bools:
    """A mask over links. A link takes its mirror with it."""
    named = np.array([name in unusable for name in network.links])
    return np.isin(network.circuit, network.circuit[named])
