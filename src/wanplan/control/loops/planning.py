"""The loops that plan the endpoints' flows, and write a wanted plan into the feed."""

import logging
import math
import threading
import time
from contextlib import closing, suppress

from wanplan.control.forwarding import Allocator
from wanplan.control.jobs.assigning import Order, make_plan, write_plan
from wanplan.control.jobs.worker import Worker
from wanplan.control.loops.loop import ASKED, TIMER, Loop
from wanplan.control.loops.publishing import Publisher
from wanplan.control.memory import release_memory
from wanplan.control.metrics import Metrics
from wanplan.control.settings import Settings
from wanplan.control.state.links import Links, failed_among
from wanplan.control.state.plans import Plans
from wanplan.control.state.reports import drop_older, put_merged
from wanplan.control.state.reservations import Reservations
from wanplan.control.store.lease import Lease
from wanplan.feed.layout import FeedError
from wanplan.feed.writer import Writer

_log = logging.getLogger("wanplan")
_CAUSES = ("failure", "network", "repair", "reservations", ASKED, "start", TIMER)
_SECONDS_TO_CLAIM, _SECONDS_TO_WRITE, _SECONDS_TO_PUBLISH = 2.0, 600.0, 30.0


class Planner:
    def __init__(
        self,
        lease: Lease,
        settings: Settings,
        url: str | None,
        state: tuple[Reservations, Links, Plans],
        publisher: Publisher,
        metrics: Metrics,
    ) -> None:
        self._lease, self._settings, self._url, self._publisher, self._metrics = (
            lease,
            settings,
            url,
            publisher,
            metrics,
        )
        self._reservations, self._links, self._plans = state
        self.worker, self._staging, self._began = Worker(), threading.Lock(), time.time()
        self.loop = Loop("plan", settings.period, self._plan, metrics)
        self.staging = Loop("stage", 1.0, lambda _: self._stage() if self._can_stage(0) else None, metrics)

    def _plan(self, causes: set[str]) -> None:
        if self._reservations.book is None and ASKED not in causes:
            return
        book = self._reservations.required_book()
        if self._can_stage(_SECONDS_TO_CLAIM):  # what agents are waiting for must not wait for a solve
            with suppress(FeedError):
                self._stage()
        settings, latest, now = self._settings, self._plans.latest(), time.time()
        # Nobody could report while no controller led, so that time does not count against a flow.
        oldest = now - settings.stale_after if now - self._began > settings.stale_after else -math.inf
        if not drop_older(self._lease, "flows", oldest) and latest is None and ASKED not in causes:
            return
        failed = failed_among(book.network, self._links.unusable())
        reserved = Allocator(book, book.active(now)).sending(failed).reserved
        unless = latest.inputs if latest and ASKED not in causes else None
        order = Order(
            book.network, failed, reserved, self._plans.wanted.id, "failure" in causes, oldest, unless
        )
        began = time.perf_counter()
        draft, merged = self.worker.run(
            settings.solve_limit, make_plan, self._lease.database, settings, order
        )
        if draft:
            self._metrics.solving.labels("plan").observe(time.perf_counter() - began)
            cause = next(each for each in _CAUSES if each in causes)
            figures = {name: draft.summary[name] for name in ("flows", "demand", "carried", "gap")}
            _log.info(
                "planned", extra={"fields": {"plan": self._plans.add(draft, cause), "cause": cause} | figures}
            )
        try:
            self._stage()
            self._wait_until_published()
        finally:
            put_merged(self._lease, merged)
            release_memory()

    def _can_stage(self, seconds: float) -> bool:
        """Where Redis is away, the publisher has said so."""
        return self._url is None or self._publisher.is_claimed.wait(seconds)

    def _stage(self) -> None:
        with self._staging:
            if (plan := self._plans.wanted) is self._publisher.staged:
                return
            self._publisher.expect(plan)
            if self._url and plan.id and plan.digest:
                if not self._publisher.is_claimed.is_set():
                    raise FeedError("The plan is stored, and is published once Redis can be written to.")
                feed = self._url, self._settings.redis_prefix, self._lease.fence
                with closing(Writer(*feed)) as writer:
                    is_there = writer.has(plan.digest)
                if not is_there:
                    self.worker.run(
                        _SECONDS_TO_WRITE, write_plan, self._lease.database, plan.id, plan.digest, *feed
                    )
            self._publisher.staged = plan
        self._publisher.loop.wake("plan")

    def _wait_until_published(self) -> None:
        """So that whoever asked for the plan finds it in force."""
        publisher, end = self._publisher, time.monotonic() + _SECONDS_TO_PUBLISH
        while time.monotonic() < end and self._lease.is_held and not publisher.loop.state.error:
            if publisher.release and publisher.release.forwarder.plan is publisher.staged:
                return
            time.sleep(0.005)
