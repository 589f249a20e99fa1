"""How kernels are compiled and spread over threads."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Self, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Sums may be reordered, so that they vectorise; infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, cache the result on disk, and run without the GIL."""
    compile_with: Any = numba.njit
    try:
        return cast(Function, compile_with(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable place for the cache: compile in every process instead
        return cast(Function, compile_with(**_OPTIONS)(function))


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
        """`work` of each item, in order. The caller's thread takes the first."""
        first, *others = items
        if self.count == 1:
            return [work(item) for item in (first, *others)]
        pending = [self._pool.submit(work, item) for item in others]
        return [work(first), *(future.result() for future in pending)]

    def split(self, work: Callable[[int, int], Result], size: int, grain: int = 4096) -> list[Result]:
        """`work(begin, end)` over equal ranges of `size` items, none shorter than `grain`."""
        parts = max(1, min(self.count, size // grain))
        edges = [size * part // parts for part in range(parts + 1)]
        return self.map(lambda edge: work(*edge), pairwise(edges))
