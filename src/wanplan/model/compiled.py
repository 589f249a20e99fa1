"""How kernels are compiled and spread over threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

as_int = cast(Callable[[Any], int], np.int64)
"""Widens an index inside a kernel, so that what it calls is compiled for one integer type only."""

# Sums may be reordered, so that they vectorise; infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, cache the result on disk, and run without the GIL."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that makes no arrays: it counts no references, and is inlined where kernels call it."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    compiler: Any = numba.njit
    try:
        return cast(Function, compiler(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no writable place for the cache: compile in every process instead
        return cast(Function, compiler(**_OPTIONS, **options)(function))


def available_threads() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """Runs kernels side by side.

    Plain threads rather than numba's `prange`: they compile faster, survive a fork, and let two solves
    run in one process whichever threading library is installed.
    """

    def __init__(self, count: int | None = None) -> None:
        self.count = count or available_threads()
        self._pool = ThreadPoolExecutor(max(self.count - 1, 1), "wanplan")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`work` of each item, in order. The caller's thread works too."""
        waiting = deque(enumerate(items))
        results: dict[int, Result] = {}

        def drain() -> None:
            try:
                while (job := _take(waiting)) is not None:
                    results[job[0]] = work(job[1])
            finally:
                waiting.clear()  # after an error or Ctrl-C, the other threads stop too

        helpers = [self._pool.submit(drain) for _ in range(min(self.count, len(waiting)) - 1)]
        drain()
        for helper in helpers:
            helper.result()
        return [results[index] for index in range(len(results))]

    def split(self, work: Callable[[int, int], Result], size: int, grain: int = 4096) -> list[Result]:
        """`work(begin, end)` over equal ranges of `size` items, none shorter than `grain`."""
        parts = max(1, min(self.count, size // grain))
        edges = [size * part // parts for part in range(parts + 1)]
        return self.map(lambda edge: work(*edge), pairwise(edges))


def _take(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
