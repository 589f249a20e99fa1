"""Progress on stderr: a live line on a terminal, and a line every few seconds in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wanplan.model.run import Progress

_LOG_EVERY = 5.0


def _describe(progress: "Progress") -> str:
    gap = "" if progress.gap is None else f", gap {progress.gap:.3%} (Ctrl-C keeps the best plan so far)"
    done = "" if progress.done is None else ", {:,} of {:,}".format(*progress.done)
    return f"{progress.stage}: {progress.seconds:.1f} s{gap}{done}"


@contextmanager
def shown_progress() -> Iterator[Callable[["Progress"], None]]:
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("starting") as status:
            yield lambda progress: status.update(_describe(progress))
        return

    logged = 0.0

    def log(progress: "Progress") -> None:
        nonlocal logged
        if progress.seconds >= logged + _LOG_EVERY:
            logged = progress.seconds
            print(f"wanplan: {_describe(progress)}", file=sys.stderr)

    yield log
