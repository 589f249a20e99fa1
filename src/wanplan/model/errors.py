"""The errors that wanplan raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class WanplanError(Exception):
    """Base of every error that wanplan raises on purpose."""


class InputError(WanplanError, ValueError):
    """A file, table or option cannot be used. The message names the cause and the way out."""


class PlanError(WanplanError):
    """A planner failed, or its plan did not pass verification."""


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    """Around the imports that only this extra installs."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(f"This needs {error.name}. Install wanplan with its [{extra}] extra.") from None
