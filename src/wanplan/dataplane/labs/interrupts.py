"""Ctrl-C in a lab. Raised just anywhere, it could come between starting a thing and noting how to end it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_is_interrupted = False


@contextmanager
def postponing_ctrl_c() -> Iterator[None]:
    """Within this, a first Ctrl-C waits for `heed_ctrl_c` or the end. A second is raised at once."""
    global _is_interrupted
    if not _is_in_main() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        was_interrupted, _is_interrupted = _is_interrupted, False
        if was_interrupted:  # also in place of the error of a program that the same Ctrl-C has ended
            raise KeyboardInterrupt from None


def heed_ctrl_c() -> None:
    if _is_interrupted and _is_in_main():
        raise KeyboardInterrupt


def _note(*_: object) -> None:
    global _is_interrupted
    _is_interrupted = True
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_in_main() -> bool:
    return threading.current_thread() is threading.main_thread()
