"""Requests that come and go under one method, and what random failures do to them.

Decisions do not wait for failures, so one pass of admission is played against many histories.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wanplan.admission.booking import ROUNDING, Booking
from wanplan.admission.desk import Desk
from wanplan.admission.history import History
from wanplan.admission.ledger import Ledger
from wanplan.admission.methods import Decision, decided
from wanplan.admission.portfolio import Portfolio
from wanplan.admission.recovery import Recoverer
from wanplan.model.arrays import Bools, Floats, Ints, sum_by
from wanplan.model.choices import Recovery
from wanplan.model.requests import Request
from wanplan.model.risks import Risks


@dataclass(frozen=True, eq=False)
class Course:
    """Each booking that was ever in force, with its request's number and its time."""

    decisions: list[Decision]
    portfolio: Portfolio
    request: Ints
    start: Floats
    end: Floats

    def per_request(self, values: Floats) -> Floats:
        return sum_by(self.request, values, len(self.decisions))

    @cached_property
    def lifetime(self) -> Floats:
        return self.per_request(self.end - self.start)

    @cached_property
    def stated_downtime(self) -> Floats:
        """Per request, in seconds."""
        down = np.array([1 - each.availability for each in self.portfolio.bookings])
        return self.per_request(down * (self.end - self.start))


def play(desk: Desk, requests: Sequence[Request], begin: float, end: float) -> Course | None:
    """The requests are sorted by start, and the desk is live. None where the run must stop."""
    number, decisions = {request: at for at, request in enumerate(requests)}, []
    since: dict[Request, tuple[Booking, float]] = {}
    done: list[tuple[Booking, float, float]] = []
    leaving = sorted(requests, key=lambda each: -each.end)

    def release_until(now: float) -> None:
        while leaving and leaving[-1].end <= now:
            if (request := leaving.pop()) in since:
                desk.release(request)
                done.append((*since.pop(request), min(request.end, end)))

    desk.corridors.find((leg.source, leg.target) for each in requests for leg in each.legs)
    for at, request in enumerate(requests):
        release_until(now := max(request.start, begin))
        decisions.append(decided(desk, request, with_offer=False))
        if at + 1 == len(requests) or requests[at + 1].start > now:
            began = desk.run.now()
            standing = desk.bookings()
            decisions[-1] = decisions[-1]._replace(seconds=decisions[-1].seconds + desk.run.now() - began)
            for each, booking in standing.items():
                if each in since and _differ(since[each][0], booking):
                    done.append((*since.pop(each), now))
                since.setdefault(each, (booking, now))
        desk.run.report(done=(at + 1, len(requests)))
        if desk.run.must_stop:
            return None
    release_until(np.inf)
    bookings, (start, stop) = (
        [each[0] for each in done],
        np.array([each[1:] for each in done]).reshape(-1, 2).T,
    )
    owner = np.array([number[each.request] for each in bookings], np.int64)
    return Course(decisions, Portfolio.of(bookings), owner, start, stop)


def _differ(one: Booking, other: Booking) -> bool:
    return one is not other and not all(map(np.array_equal, one.shares, other.shares))


def downtimes(course: Course, risks: Risks, histories: Sequence[History]) -> Floats:
    """A row per history, with the seconds for which each request's reservations fell short."""
    down = np.zeros((len(histories), len(course.decisions)))
    for state in {state for history in histories for state in history}:
        hit = np.flatnonzero(~course.portfolio.survives(risks.arcs_down(state)))
        for row, history in zip(down, histories, strict=True):
            if state in history and len(hit):
                spans = history[state]
                total = np.cumsum(np.column_stack([np.zeros(len(spans)), spans[:, 1] - spans[:, 0]]))
                before, after = (
                    np.interp(each[hit], spans.ravel(), total) for each in (course.start, course.end)
                )
                row += sum_by(course.request[hit], after - before, len(row))
    return down


def saved_by_backups(course: Course, desk: Desk, histories: Sequence[History], kind: Recovery) -> Floats:
    """The same shape as `downtimes`. While one event lasts, its backup is in force; it may cost some time."""
    risks, saved = desk.corridors.risks, np.zeros((len(histories), len(course.decisions)))
    times = np.unique(np.append(course.start, course.end))
    lengths: dict[int, dict[int, Floats]] = defaultdict(lambda: defaultdict(lambda: np.zeros(len(histories))))
    for row, history in enumerate(histories):
        for state, spans in history.items():
            for start, end in spans.tolist() if len(state) == 1 else ():
                first, last = np.searchsorted(times, start, "right") - 1, np.searchsorted(times, end)
                for epoch in range(max(first, 0), min(last, len(times) - 1)):
                    lengths[epoch][min(state)][row] += min(end, times[epoch + 1]) - max(start, times[epoch])
    for epoch, events in lengths.items():
        standing = np.flatnonzero((course.start <= times[epoch]) & (times[epoch] < course.end))
        portfolio = Portfolio.of([course.portfolio.bookings[each] for each in standing.tolist()])
        recoverer = Recoverer(portfolio, Ledger(desk.ledger.capacity), desk.run)
        for event, seconds in events.items():
            backup = recoverer.backup(risks.arcs_down([event]), kind)
            saved[:, course.request[standing]] += np.outer(seconds, backup.is_kept * 1.0 - backup.survives)
    return saved


def meets_target(course: Course, requests: Sequence[Request], downtime: Floats) -> Bools:
    allowed = np.array([1 - each.availability + ROUNDING for each in requests]) * course.lifetime
    is_admitted = np.array([not each.cause for each in course.decisions])
    return np.where(downtime <= allowed * (1 + 1e-9) + 1e-6, is_admitted, False)
