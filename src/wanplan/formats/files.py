"""Opening a file, and telling from its content what it is."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError

_MOST_BYTES = 4 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class File:
    name: str
    kind: Literal["parquet", "xml", "json", "table"]
    content: bytes
    """UTF-8 with no byte-order mark, unless it is Parquet."""
    warnings: tuple[str, ...] = ()


def open_file(path: str | os.PathLike[str], options: ReadOptions) -> File:
    name = os.fspath(path)
    content = _read_bytes(name)
    if content.startswith(b"PAR1"):
        return File(name, "parquet", content)
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh9", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook or a compressed file. Unpack it, or save it as CSV.")
    content, warnings = _as_utf8(name, content, options.encoding)
    if not re.search(rb"\S", content):
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    if re.match(rb"\s*<(\?xml|!|graphml)", content):
        return File(name, "xml", content, warnings)
    return File(name, "json" if re.match(rb"\s*(\{|\[\s*[\[{])", content) else "table", content, warnings)


def _read_bytes(name: str) -> bytes:
    try:
        with Path(name).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            chunks = []
            if size <= _MOST_BYTES:  # a pipe states no size, so count as it comes
                step, size = max(size, 1 << 20), 0
                while size <= _MOST_BYTES and (chunk := file.read(step)):
                    chunks.append(chunk)
                    size += len(chunk)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {name}: {getattr(error, 'strerror', error)}. Check the path."
        ) from None
    if size > _MOST_BYTES:
        raise InputError(f"{name} is past the limit of {_MOST_BYTES >> 30} GiB a file. Save it as Parquet.")
    return b"".join(chunks)


def _as_utf8(name: str, content: bytes, asked: str | None) -> tuple[bytes, tuple[str, ...]]:
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), asked)
    if encoding is None and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is None and content.isascii() and b"\0" not in content[:4096]:
        return content, ()
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", content)
    tries = [encoding] if encoding else ["utf-8", declared[1].decode() if declared else "cp1252"]
    for attempt in tries:
        try:
            text = content.decode(attempt).removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}")
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text[:4096]:
            guess = f"{name} is not UTF-8, and is read as Windows-1252. If names look wrong, give --encoding."
            return text.encode(errors="replace"), (guess,) if attempt != tries[0] and not declared else ()
    raise InputError(
        f"{name} is not text in {' or '.join(dict.fromkeys(tries))}. Save it as UTF-8, or give --encoding."
    )
