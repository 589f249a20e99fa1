"""Ctrl-C in a lab. Raised just anywhere, it could come between starting a thing and noting how to end it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from wanplan.model.run import first_ctrl_c_calling

_interrupted: set[object] = set()
"""Labs can nest, and only the one that caught a Ctrl-C may clear it."""


@contextmanager
def postponing_ctrl_c() -> Iterator[None]:
    """Within this, a first Ctrl-C waits for `heed_ctrl_c` or the end. A second is raised at once."""
    own = object()
    try:
        with first_ctrl_c_calling(lambda: _interrupted.add(own)):
            yield
    finally:
        if own in _interrupted:  # also in place of the error of a program that the same Ctrl-C has ended
            _interrupted.remove(own)
            raise KeyboardInterrupt from None


def heed_ctrl_c() -> None:
    if _interrupted and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt
