"""A routing table as one file that can be mapped into memory.

It is a mark, the length of a JSON header, that header, and the arrays that it lists, little-endian and each
at a multiple of 64 bytes from the header's padded end.
"""

import json
import mmap
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wanplan.forest.attributes import Vocabulary
from wanplan.forest.dictionary import Dictionary, Entries
from wanplan.forest.subtrees import Forest
from wanplan.forest.table import RouteTable
from wanplan.formats.output import replace_file
from wanplan.formats.packed import is_plain_file
from wanplan.model.errors import InputError

FORMAT, MARK = 1, b"\x89wanplan rib"
_ALIGNMENT, _START = 64, len(MARK) + 4


def is_stored(name: str) -> bool:
    try:
        with Path(name).open("rb") if is_plain_file(name) else mmap.mmap(-1, 1) as file:
            return bool(file.read(len(MARK)) == MARK)
    except OSError:
        return False


def save_table(table: RouteTable, path: Path) -> None:
    """Whole or not at all. Whoever has the earlier file mapped keeps that one."""
    table.compact()
    listed, parts, at = {}, list[Any](), 0
    for name, array in table.arrays().items():
        listed[name] = {
            "at": at,
            "type": array.dtype.str,
            "shape": array.shape,
            "crc32": zlib.crc32(array.data),
        }
        parts += [array, padding := bytes(-array.nbytes % _ALIGNMENT)]
        at += array.nbytes + len(padding)
    header = json.dumps({"format": FORMAT, "arrays": listed}).encode()
    header += b" " * (-(_START + len(header)) % _ALIGNMENT)
    replace_file(path, [MARK, len(header).to_bytes(4, "little"), header, *parts])


def load_table(name: str) -> RouteTable:
    """Changes to the table stay in memory."""
    try:
        with Path(name).open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        end = _START + int.from_bytes(content[len(MARK) : _START], "little")
        header = json.loads(content[_START : min(end, 1 << 20)])
        if (version := int(header["format"])) <= FORMAT:
            return _table_of(dict(_arrays(content, end, header["arrays"])))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{name} is a damaged or truncated routing table. Copy or build it again.") from None
    raise InputError(f"{name} has the format {version}, of a later wanplan. Upgrade wanplan.")


def _arrays(content: mmap.mmap, start: int, listed: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, model in RouteTable().arrays().items():
        shape = listed[name]["shape"]
        array = np.frombuffer(content, model.dtype, int(np.prod(shape)), start + listed[name]["at"]).reshape(
            shape
        )
        if array.shape[1:] != model.shape[1:] or zlib.crc32(array.data) != listed[name]["crc32"]:
            raise ValueError(name)
        yield name, array


def _table_of(arrays: dict[str, Any]) -> RouteTable:
    forests = [
        Forest(*(arrays[f"{family}.{each}"] for each in Forest._fields)) for family in ("ipv4", "ipv6")
    ]
    words = {
        name: Dictionary(model.width, Entries(*(arrays[f"{name}.{each}"] for each in Entries._fields)))
        for name, model in vars(Vocabulary()).items()
    }
    return RouteTable(forests, Vocabulary(**words))
