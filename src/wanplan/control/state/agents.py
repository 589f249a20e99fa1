"""Which version each agent last said that it has. Agents say so every minute, so memory is enough."""

import heapq
import threading
import time
from collections import OrderedDict
from collections.abc import Iterable

from wanplan.remote.answers import AgentState
from wanplan.remote.messages import BROKER

_FORGOTTEN, _MOST = 600.0, 1_000_000


class Agents:
    def __init__(self) -> None:
        self._seen, self._lock = OrderedDict[str, tuple[int, float]](), threading.Lock()

    def check_in(self, agent: str, version: int) -> None:
        with self._lock:
            self._seen[agent] = version, time.time()
            self._seen.move_to_end(agent)
            self._forget()

    def counts(self, version: int) -> tuple[int, int]:
        """How many there are, and how many have this version."""
        with self._lock:
            self._forget()
            return len(self._seen), sum(own == version for own, _ in self._seen.values())

    def most_behind(self, limit: int) -> list[AgentState]:
        with self._lock:
            self._forget()
            rows = heapq.nsmallest(limit, ((*each, name) for name, each in self._seen.items()))
        return [
            AgentState.model_validate({"agent": name, "version": own, "seen": seen})
            for own, seen, name in rows
        ]

    def brokers(self, sites: Iterable[str]) -> dict[str, int]:
        with self._lock:
            self._forget()
            return {site: self._seen[BROKER + site][0] for site in sites if BROKER + site in self._seen}

    def _forget(self) -> None:
        oldest = time.time() - _FORGOTTEN
        while self._seen and (len(self._seen) > _MOST or next(iter(self._seen.values()))[1] < oldest):
            self._seen.popitem(last=False)
