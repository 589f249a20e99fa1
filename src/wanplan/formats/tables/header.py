"""Finding the header of delimited text, and with it the delimiter."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from wanplan.formats.tables.columns import Column, count_known

HEAD_BYTES = 1 << 20
MOST_COLUMNS = 1000

_MOST_LINES_ABOVE = 100


@dataclass(frozen=True)
class Header:
    cells: list[str]
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    line: int
    end: int
    """Where the next line begins in the content."""
    fit: float
    """1 for a line that is surely the header."""


def header_of_columns(content: bytes, columns: Sequence[Column], delimiter: str | None) -> Header:
    """The first line that names every required column, or else the one that names the most."""
    required = [column for column in columns if column.required]
    return find_header(
        content, lambda cells: count_known(cells[:MOST_COLUMNS], required) / len(required), delimiter
    )


def find_header(content: bytes, fit_of: Callable[[list[str]], float], delimiter: str | None) -> Header:
    lines = content[:HEAD_BYTES].split(b"\n", _MOST_LINES_ABOVE)[:_MOST_LINES_ABOVE]
    best = _best_line(lines, fit_of, delimiter or ",;\t|")
    if best.fit < 1 and delimiter is None:
        # A title may use the words of a header too, but the next line will not have as many.
        spaced = _best_line(lines, fit_of, " ")
        below = next((line for line in lines[spaced.line :] if line.strip()), b"")
        if spaced.fit == 1 and len(split_line(below, " ")) - len(spaced.cells) in (0, 1):
            return spaced
    return best


def split_line(line: bytes, delimiter: str) -> list[str]:
    """Its cells, up to the last that is not blank."""
    text = line.decode(errors="replace").replace("\0", "").rstrip("\r")
    if delimiter == " ":
        text = text.replace("\t", " ")
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _best_line(lines: list[bytes], fit_of: Callable[[list[str]], float], delimiters: str) -> Header:
    best, end = Header([], delimiters[0], 1, 0, -1.0), 0
    for number, line in enumerate(lines, 1):
        end += len(line) + 1
        for delimiter in delimiters if line.strip() else "":
            cells = split_line(line, delimiter)
            fit = fit_of(cells)
            if fit > best.fit or (fit == best.fit and number == best.line and len(cells) > len(best.cells)):
                best = Header(cells, delimiter, number, end, fit)
        if best.fit == 1:
            break
    return best
