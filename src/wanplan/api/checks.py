"""Checks on the options that several commands take."""

import logging
from collections.abc import Iterable, Mapping
from numbers import Integral, Real

from wanplan.model.errors import InputError

_MOST_THREADS = 1024


def check_threads(threads: int | None) -> None:
    if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= _MOST_THREADS):
        raise InputError(f"Cannot run on {threads!r} threads. Give a whole number from 1 to {_MOST_THREADS}.")


def check_stopping(gap: object, time_limit: object) -> None:
    if not (isinstance(gap, Real) and 0 <= float(gap) < 1):
        raise InputError(f"Cannot aim for a gap of {gap!r}. Give a share from 0 to under 1; 0.001 is 0.1%.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"Cannot use a time limit of {time_limit!r}. Give a number of seconds, 0 or more.")


def check_seed(seed: object) -> None:
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"Cannot use the seed {seed!r}. Give a whole number, 0 or more.")


def check_number(what: str, value: object, least: float, most: float, *, whole: bool = False) -> None:
    if not (isinstance(value, Integral if whole else Real) and least <= float(value) <= most):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"The {what} cannot be {value!r}. Give {kind} from {least:,} to {most:,}.")


def check_keywords(options: Mapping[str, object], kind: type) -> None:
    """For the keyword arguments that a typed dictionary lists."""
    for name in options.keys() - kind.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logging.getLogger("wanplan").warning("%s", warning)
