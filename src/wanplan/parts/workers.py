"""The one executor: threads, local processes or a dask cluster."""

import atexit
import gc
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from wanplan.model.errors import PlanError
from wanplan.parts.cluster import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

_TRIES = 3


class _ItemError(Exception):
    """Carries which item of a batch failed, and why, back from a worker."""


class Workers:
    """Runs independent jobs, and gives their results in order. Nothing starts until there is a job.

    With neither `processes` nor `address`, jobs run on `threads` threads.
    """

    def __init__(self, threads: int = 1, processes: int | None = None, address: str | None = None) -> None:
        self._threads, self._processes, self._address = threads, processes, address
        self._cluster: Cluster | None = None
        self._executor: Executor | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._address is not None:
            self._cluster = self._cleanup.enter_context(Cluster(self._address))
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def __reduce__(self) -> tuple[type["Workers"], tuple[()]]:
        """A job that is sent away runs its own jobs where it is."""
        return Workers, ()

    @property
    def are_remote(self) -> bool:
        return self._processes is not None or self._address is not None

    def map(
        self,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        name: Callable[[int], str],
        batch: int = 1,
    ) -> Iterator[Result]:
        """`work` of each item. A job that fails is tried again, and in the end is named by `name`.

        `work` goes to another process once for every `batch` items.
        """
        if not self.are_remote and min(self._threads, len(items)) <= 1:
            yield from (_here(work, item, name(number)) for number, item in enumerate(items))
            return
        slots = self._cluster.slots() if self._cluster else self._processes or self._threads
        size = max(min(batch, len(items) // (2 * slots)), 1) if self.are_remote else 1
        shared = self._cluster.share(work) if self._cluster else work
        starts, running = iter(range(0, len(items), size)), deque[tuple[int, Future[list[Result]]]]()

        def submit(begin: int) -> Future[list[Result]]:
            return self._pool().submit(_run_batch, shared, _Opaque(items[begin : begin + size]))

        try:
            while True:
                while len(running) <= 3 * slots and (begin := next(starts, None)) is not None:
                    running.append((begin, submit(begin)))
                if not running:
                    return
                yield from self._results(*running.popleft(), submit, name)
        finally:
            for _, future in running:
                future.cancel()

    def _results(
        self,
        begin: int,
        future: Future[list[Result]],
        submit: Callable[[int], Future[list[Result]]],
        name: Callable[[int], str],
    ) -> list[Result]:
        for tries_left in reversed(range(_TRIES)):
            while not (future.done() or wait([future], timeout=1).done):
                if self._cluster:
                    self._cluster.check(name(begin))
            try:
                return future.result()
            except Exception as error:
                if not tries_left:
                    at, reason = error.args if isinstance(error, _ItemError) else (0, _reason(error))
                    raise _failure(name(begin + at), reason) from error
            future = submit(begin)
        raise AssertionError

    def _pool(self) -> Executor:
        if self._cluster is not None:
            return self._cluster.executor
        if self._processes is not None:
            from loky import get_reusable_executor  # it replaces a pool that has lost a process

            pool: Executor = get_reusable_executor(self._processes, initializer=_set_up_worker)
            return pool
        if self._executor is None:
            self._executor = ThreadPoolExecutor(self._threads, "wanplan")
            self._cleanup.callback(self._executor.shutdown, cancel_futures=True)
        return self._executor


class _Opaque:
    """Keeps dask from searching the items for tasks of its own."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


def _run_batch(work: Callable[[Any], Result], batch: _Opaque) -> list[Result]:
    results: list[Result] = []
    try:
        for item in batch.items:
            results.append(work(item))
    except Exception as error:
        raise _ItemError(len(results), _reason(error)) from error
    return results


def _here(work: Callable[[Item], Result], item: Item, name: str) -> Result:
    try:
        return work(item)
    except (PlanError, MemoryError) as error:
        raise _failure(name, _reason(error)) from error


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0][:300]}"


def _failure(name: str, reason: str) -> PlanError:
    return PlanError(f"{name} could not be finished, so there is no result. {reason}")


def _set_up_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process decides what a Ctrl-C means
    atexit.register(gc.freeze)  # it ends sooner
