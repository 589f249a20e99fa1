"""Flow records as CSV or JSON, read a chunk at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import polars as pl

from wanplan.formats.flows.batch import Batch
from wanplan.formats.flows.fields import batch_of, check_fields, known_fields
from wanplan.formats.foreign.documents import MOST_DEPTH, check_depth
from wanplan.formats.tables.header import MOST_COLUMNS, find_header
from wanplan.model.arrays import Ints
from wanplan.model.compiled import inner_kernel
from wanplan.model.errors import InputError

_MOST_RECORD_BYTES = 1 << 20
_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_NFDUMP_REMARKS = r"^(Summary.*|No match.*|flows|\d+)$"
"""First cells of the lines that nfdump puts under its records."""


def read_records(name: str, first: bytes, rest: Iterator[bytes]) -> Iterator[Batch]:
    if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # as PowerShell redirects output
        rest = (text.encode() for text in codecs.iterdecode(chain([first], rest), "utf-16", "replace"))
        first = next(rest, b"")
    first = first.removeprefix(codecs.BOM_UTF8)
    return (_read_json if re.match(rb"\s*[\[{]", first) else _read_csv)(name, first, rest)


def _read_csv(name: str, first: bytes, rest: Iterator[bytes]) -> Iterator[Batch]:
    needed = {"source", "target", "bytes"}
    header = find_header(first, lambda cells: len(needed & set(known_fields(cells))) / len(needed), None)
    if header.fit < 1 and re.match(rb"\s*No match", first):
        return
    check_fields(name, header.cells[:MOST_COLUMNS] if header.delimiter != " " else [])
    wanted = {
        cell: f"c{header.cells.index(cell)}"
        for cells in known_fields(header.cells).values()
        for cell in cells
    }
    labels = [f"c{at}" for at in range(len(header.cells))]
    source, line = wanted[known_fields(wanted)["source"][0]], header.line
    for text in _whole_lines(name, chain([first[header.end :]], rest)):
        if text.count(b"\n") * len(wanted) > 2 * len(text):
            raise InputError(
                f"{name}, line {line + 1}: most lines from here on are no records. Export it again."
            )
        try:
            frame = pl.read_csv(
                b"".join([header.delimiter.join(labels).encode(), b"\n", text]),
                separator=header.delimiter,
                infer_schema=False,
                columns=sorted({"c0", *wanted.values()}),
                truncate_ragged_lines=True,
                encoding="utf8-lossy",
            )
        except _FAILURES:
            raise InputError(f"{name} is damaged CSV after line {line}. Export it again.") from None
        # Files are often joined end to end, each with its header and nfdump's summary.
        opening = pl.col("c0").str.strip_chars().fill_null("")
        is_remark = opening.str.contains(_NFDUMP_REMARKS) & pl.col(source).fill_null("").str.contains(
            r"^[^.:]*$|^\d+\.\d+$"
        )
        is_blank = pl.all_horizontal(pl.exclude("line").str.strip_chars().fill_null("") == "")
        frame = frame.with_row_index("line", line + 1).filter(
            ~is_blank, ~is_remark, opening != header.cells[0].strip()
        )
        line += text.count(b"\n")
        if len(frame):
            yield _batch_of_lines(frame["line"], frame.select(**wanted), name)


def _batch_of_lines(lines: pl.Series, frame: pl.DataFrame, name: str) -> Batch:
    return batch_of(frame, name, lambda row: f"line {lines[row]}")


def _whole_lines(name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    held = b""
    for chunk in chunks:
        text, newline, held = (held + chunk).rpartition(b"\n")
        _check_length(name, held)
        if newline:
            yield text + newline
    if held:
        yield held + b"\n"


def _read_json(name: str, first: bytes, rest: Iterator[bytes]) -> Iterator[Batch]:
    held, done = b"", 0
    keys: set[str] = set()
    for chunk in chain([first], rest, [b"\n"]):
        text = held + chunk
        lines = np.frombuffer(bytearray(text), np.uint8)
        used, size, depth = _one_record_a_line(lines, MOST_DEPTH)
        check_depth(name, depth)
        held = text[used:]
        _check_length(name, held)
        if not size:
            continue
        records = lines[:size].tobytes()
        found = pl.Series([records.decode(errors="replace")]).str.extract_all(r'"\w+"\s*:').explode().unique()
        keys.update(chain(*known_fields(key.split('"')[1] for key in found.drop_nulls()).values()))
        check_fields(name, keys)
        try:
            frame = pl.read_ndjson(io.BytesIO(records), schema=dict.fromkeys(keys, pl.String))
        except _FAILURES:
            raise InputError(f"{name} is damaged JSON after record {done}. Export it again.") from None
        yield _batch_of_records(frame, name, done)
        done += len(frame)
    if held.strip():
        raise InputError(f"{name} ends inside record {done + 1}. Remove that one, or copy the file again.")


def _batch_of_records(frame: pl.DataFrame, name: str, before: int) -> Batch:
    return batch_of(frame, name, lambda row: f"record {before + row + 1}")


def _check_length(name: str, record: bytes) -> None:
    if len(record) > _MOST_RECORD_BYTES:
        raise InputError(f"{name} has a record past the limit of 1 MiB. Check that it holds flow records.")


@inner_kernel
def _one_record_a_line(text: Ints, most_depth: int) -> tuple[int, int, int]:
    """Rewrite whole objects in place, a line each, without the array that may be round them.

    Returns how many bytes that used up, how many it wrote, and the deepest nesting.
    """
    used = size = at = depth = deepest = 0
    in_string = escaped = False
    for i in range(len(text)):
        letter = text[i]
        if in_string:
            in_string = escaped or letter != ord('"')
            escaped = not escaped and letter == ord("\\")
        elif letter <= ord(" ") or (
            depth == 0 and (letter == ord(",") or letter == ord("[") or letter == ord("]"))
        ):
            if at == size:
                used = i + 1
            elif depth == 0:  # the record before it is whole, and this makes room for its line feed
                text[at] = ord("\n")
                used, size, at = i + 1, at + 1, at + 1
            continue
        elif letter == ord('"'):
            in_string = True
        elif letter == ord("{") or letter == ord("["):
            depth += 1
            deepest = max(deepest, depth)
            if deepest > most_depth:
                break
        elif letter == ord("}") or letter == ord("]"):
            depth -= 1
        text[at] = letter
        at += 1
    return used, size, deepest
