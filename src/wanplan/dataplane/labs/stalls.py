"""Telling a machine that has stalled from a network that is at fault."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

Result = TypeVar("Result")
_BEAT, _STALL, _TRIES = 0.02, 0.08, 5
_AFTERMATH = 2.0
"""Seconds. BFD takes a stall for a failed link, and needs so long to find the link again."""


class Stalls:
    def __init__(self, cleanup: ExitStack) -> None:
        self.repeats = 0
        self._last_beat, self._last_stall, self._stop = time.monotonic(), -math.inf, threading.Event()
        (thread := threading.Thread(target=self._watch, daemon=True)).start()
        cleanup.callback(thread.join)
        cleanup.callback(self._stop.set)

    def measured(self, measure: Callable[[], Result], is_right: Callable[[Result], object]) -> Result:
        """A wrong result stands, unless the machine stalled while it was measured."""
        for _ in range(_TRIES - 1):
            began, result = time.monotonic(), measure()
            self._beat()
            if is_right(result) or self._last_stall < began - _AFTERMATH:
                return result
            self.repeats += 1
        return measure()

    def _watch(self) -> None:
        while not self._stop.wait(_BEAT):
            self._beat()

    def _beat(self) -> None:
        if (now := time.monotonic()) > self._last_beat + _STALL:
            self._last_stall = now
        self._last_beat = now
