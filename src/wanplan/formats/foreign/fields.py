"""Formats whose lines are fields between spaces."""

from collections.abc import Iterator, Sequence

from wanplan.formats.files import File
from wanplan.formats.foreign.documents import check_parts
from wanplan.model.errors import InputError

Row = tuple[int, list[str]]


def split_rows(file: File) -> Iterator[Row]:
    """The fields of each line that is not blank, after its number."""
    check_parts(file.name, file.content.count(b"\n"))
    return ((line, fields) for line, text in file.rows() if (fields := text.split(None, 100)))


def check_fields(file: File, row: Row, names: Sequence[str], optional: int = 0) -> None:
    line, fields = row
    if not len(names) - optional <= len(fields) <= len(names):
        raise InputError(
            f"{file.name}, line {line}: {' '.join(fields)[:80]!r} has {len(fields)} fields. "
            f"It needs {', '.join(names[: len(names) - optional])}."
        )


def node_numbered(file: File, line: int, number: str, names: Sequence[str], first: int = 0) -> str:
    if not (number.isdecimal() and len(number) < 10 and 0 <= int(number) - first < len(names)):
        raise InputError(
            f"{file.name}, line {line}: there is no node {number[:80]!r}. "
            f"Use a number from {first} to {len(names) - 1 + first}."
        )
    return names[int(number) - first]
