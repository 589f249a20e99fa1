"""Delimited text as a frame of strings."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from wanplan.formats.columns import Column, count_known
from wanplan.formats.files import File
from wanplan.model.errors import InputError

_MOST_LINES_ABOVE = 100
_MOST_COLUMNS = 1000


@dataclass(frozen=True)
class Delimited:
    header: list[str]
    cells: pl.DataFrame
    """A column for each header and one more, for cells that stand under none."""
    first_line: int
    delimiter: str


def read_delimited(file: File, columns: Sequence[Column], delimiter: str | None) -> Delimited:
    content = file.content
    if b"\r" in content[:65536]:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    header, delimiter, line, offset = _find_header(content, columns, delimiter or ",;\t|")
    while header and not header[-1].strip():
        header.pop()
    if len(header) > _MOST_COLUMNS:
        raise InputError(f"{file.name} has more than {_MOST_COLUMNS} columns. Keep the ones that are needed.")
    names = delimiter.join(f"c{position}" for position in range(len(header) + 1))
    body = b"".join([names.encode(), b"\n", memoryview(content)[offset:]])
    if b' "' in body:  # typed by hand, a quoted cell often follows a space
        body = re.sub(rb"(%s) +(\"[^\"\n]+\")" % re.escape(delimiter.encode()), rb"\1\2", body)
    try:
        cells = pl.read_csv(body, separator=delimiter, infer_schema=False, truncate_ragged_lines=True)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        odd = next((at for at, text in enumerate(body.split(b"\n")) if text.count(b'"') % 2), None)
        where = file.name if odd is None else f"{file.name}, row {line + odd}"
        raise InputError(
            f'{where}: a quote (") is out of place. Close it, or double it inside quotes.'
        ) from None
    return Delimited(header, cells, line + 1, delimiter)


def _find_header(
    content: bytes, columns: Sequence[Column], delimiters: str
) -> tuple[list[str], str, int, int]:
    """The line that names the most columns: its cells, its delimiter, its number, and where it ends."""
    required = [column for column in columns if column.required]
    best: tuple[list[str], str, int, int] = ([], delimiters[0], 1, 0)
    most, offset = (-1, 0), 0
    for number, line in enumerate(content[:65536].split(b"\n")[:_MOST_LINES_ABOVE], 1):
        offset += len(line) + 1
        for delimiter in delimiters if line.strip() else "":
            text = line.decode(errors="replace").replace("\0", "")
            header = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            score = count_known(header[:_MOST_COLUMNS], required), len(header) if number == best[2] else 0
            if score > most:
                best, most = (header, delimiter, number, offset), (score[0], len(header))
        if most[0] == len(required):
            break
    return best
