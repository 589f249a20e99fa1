"""The folder through which `rib speak` and `egress step` work together. Each file has one writer."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from wanplan.formats.output import replace_file
from wanplan.formats.packed import is_plain_file, read_whole
from wanplan.model.errors import InputError
from wanplan.model.overrides import OVERRIDES

FORMAT = 1
SPEAKER_FILES = ("table.rib", "wanted.json", "status.json", "exabgp.log", "lock")
HELD = pl.Schema({**OVERRIDES, "reason": pl.String()})


class Wanted(NamedTuple):
    request: str | None = None
    until: float = 0.0
    """Seconds since 1970."""
    overrides: pl.DataFrame = OVERRIDES.to_frame()


class Status(NamedTuple):
    request: str | None = None
    """The latest that the speaker has acted on."""
    sessions: tuple[dict[str, Any], ...] = ()
    standing: pl.DataFrame = OVERRIDES.to_frame()
    held: pl.DataFrame = HELD.to_frame()
    """Wanted, but not announced."""


class SpeakerFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.table, self.wanted, self.status, self.log, self._lock = (
            self.path / name for name in SPEAKER_FILES
        )

    def table_file(self) -> Path:
        if not is_plain_file(self.table):
            raise InputError(
                f"{self.path} is a folder with no table.rib. Give files, or the folder of a rib speak."
            )
        return self.table

    @contextmanager
    def claimed(self) -> Iterator[None]:
        import fcntl  # not on Windows, where the rest of this is of use too

        self.path.mkdir(parents=True, exist_ok=True)
        with self._lock.open("w") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"A speaker is running on {self.path}. Stop it, or give another folder."
                ) from None
            yield

    def is_served(self) -> bool:
        import fcntl

        try:
            with self._lock.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def read_wanted(self) -> Wanted:
        with _reading(self.wanted) as stored:
            return (
                Wanted(stored["request"], float(stored["until"]), _frame(stored["overrides"], OVERRIDES))
                if stored
                else Wanted()
            )

    def read_status(self) -> Status:
        with _reading(self.status) as stored:
            if not stored:
                return Status()
            tables = _frame(stored["standing"], OVERRIDES), _frame(stored["held"], HELD)
            return Status(stored["request"], tuple(stored["sessions"]), *tables)

    def write(self, content: Wanted | Status) -> None:
        fields = {
            name: each.to_dicts() if isinstance(each, pl.DataFrame) else each
            for name, each in content._asdict().items()
        }
        path = self.wanted if isinstance(content, Wanted) else self.status
        replace_file(path, [json.dumps({"format": FORMAT} | fields).encode()])


def _frame(rows: list[dict[str, Any]], schema: pl.Schema) -> pl.DataFrame:
    return pl.DataFrame([pl.Series(name, [row[name] for row in rows], kind) for name, kind in schema.items()])


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    try:
        stored = json.loads(read_whole(str(path), 1 << 30)) if is_plain_file(path) else None
        if stored is not None and stored["format"] > FORMAT:
            raise InputError(
                f"{path} has the format {stored['format']}, of a later wanplan. Upgrade wanplan."
            )
        yield stored
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError, pl.exceptions.PolarsError):
        raise InputError(f"{path} is damaged. Delete it; it is written anew.") from None
