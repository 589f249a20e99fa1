"""Checks on the options that several commands take."""

import logging
from collections.abc import Iterable
from numbers import Integral

from wanplan.model.errors import InputError

_MOST_THREADS = 1024


def check_threads(threads: int | None) -> None:
    if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= _MOST_THREADS):
        raise InputError(f"Cannot run on {threads!r} threads. Give a whole number from 1 to {_MOST_THREADS}.")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logging.getLogger("wanplan").warning("%s", warning)
