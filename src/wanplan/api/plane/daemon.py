"""What the data plane's daemons share."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from wanplan.feed.reader import AgentPlan
from wanplan.model.errors import WanplanError
from wanplan.model.units import parse_duration
from wanplan.remote.follower import Follower


class Lifetime:
    def __init__(self, duration: float | str | None, stop: threading.Event | None) -> None:
        self._end = time.monotonic() + (
            math.inf if duration is None else parse_duration(duration, "The duration")
        )
        self._stop = stop or threading.Event()
        self._error: Exception | None = None

    def goes_on(self, after: float = 0.0) -> bool:
        """Waits so many seconds first. Raises what has ended a thread of `following`."""
        is_stopped = self._stop.wait(max(min(after, self._end - time.monotonic()), 0))
        if self._error:
            raise self._error
        return not is_stopped and time.monotonic() < self._end

    @contextmanager
    def following(
        self, follower: Follower, take: Callable[[AgentPlan, threading.Event], None]
    ) -> Iterator[None]:
        """`take` gets each plan in another thread, with the event that ends it. The check-in waits for it."""
        over = threading.Event()

        def follow() -> None:
            try:
                with follower:
                    for plan in follower.follow(over):
                        take(plan, over)
            except Exception as error:
                self._error = error

        (thread := threading.Thread(target=follow, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            thread.join(5)


def require_nothing_lacking(lack: str | None) -> None:
    if lack:
        raise WanplanError(lack)
