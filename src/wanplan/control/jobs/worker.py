"""A process for one loop's jobs, so that a solve neither slows the API nor can take the controller down."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

from loky import ProcessPoolExecutor
from loky.process_executor import BrokenProcessPool

from wanplan.control.errors import NotLeaderError
from wanplan.model.errors import PlanError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class OverrunError(PlanError):
    """A job was ended for taking too long."""


class Worker:
    """It starts with its first job, and anew after one that overran or died."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._turn, self._starting, self._is_closed = threading.Lock(), threading.Lock(), False

    def run(
        self,
        seconds: float,
        job: Callable[Arguments, Result],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Result:
        with self._turn:
            try:
                pool = self._started()
                pool.submit(_load, job.__module__).result()  # which does not count towards the limit
                result: Result = pool.submit(job, *arguments, **options).result(seconds)
                return result
            except TimeoutError:
                self._stop()
                raise OverrunError(
                    f"It was ended after {seconds:g} s. Raise --solve-limit or --gap."
                ) from None
            except BrokenProcessPool:
                self._stop()
                raise PlanError("Its process died, perhaps for want of memory.") from None

    def close(self) -> None:
        self._is_closed = True
        self._stop()

    def _started(self) -> Any:
        with self._starting:
            if self._is_closed:
                raise NotLeaderError
            self._pool = self._pool or ProcessPoolExecutor(1, initializer=_begin, initargs=(os.getpid(),))
            return self._pool

    def _stop(self) -> None:
        with self._starting:
            pool, self._pool = self._pool, None
        if pool:
            pool.shutdown(kill_workers=True)


def _load(module: str) -> None:
    import_module(module)


def _begin(parent: int) -> None:
    """Warnings reach the operator through a job's summary. A failure's backup comes before any solve."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("wanplan").addHandler(logging.NullHandler())
    os.nice(5)

    def end_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
