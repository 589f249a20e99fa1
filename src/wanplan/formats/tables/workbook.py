"""The sheets of an xlsx workbook as CSV text, so that one reader serves both."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

from python_calamine import CalamineError, CalamineWorkbook

from wanplan.formats.files import File
from wanplan.formats.options import ReadOptions
from wanplan.formats.packed import check_ratio, check_size
from wanplan.model.errors import InputError

_MOST_UNPACKED = 1 << 30
_MOST_CELLS = 30_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*+(?<!/)>(?!</)""")
_NO_VALUE = re.compile(rb"""\bt=["']e["']|</f>(?:<v ?/>|<v></v>)?</c>""")


def read_sheets(book: File, options: ReadOptions) -> list[File]:
    """The sheet that the name asks for, or else all that are not empty."""
    with _damage_refused(book):
        warnings = _inspect(book)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(book.content))
        names = [name for name in workbook.sheet_names if book.sheet in (None, name)]
        grids = [workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names]
    if book.sheet is not None and not names:
        raise InputError(
            f"{book.name} has no sheet {book.sheet!r}. Name one of: {', '.join(workbook.sheet_names)}."
        )
    sheets = []
    for name, grid in zip(names, grids, strict=True):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [_as_text(cell, options.decimal or ".") for cell in row] for row in grid
        )
        if grid:
            sheets.append(File(f"{book.name}#{name}", "text", text.getvalue().encode(), warnings, name))
    if not sheets:
        raise InputError(f"{book.name} is empty. Give a workbook that has a table in it.")
    return sheets


def choose_sheet(sheets: list[File], fit_of: Callable[[File], float], titles: str) -> File | None:
    """Of the sheets that fit at all, the one whose title matches `titles`, or else that fits best."""
    fits = [(fit, sheet) for sheet in sheets if (fit := fit_of(sheet))]
    titled = [each for each in fits if re.search(titles, each[1].sheet or "", re.IGNORECASE)]
    best = [sheet for fit, sheet in titled or fits if titled or fit == max(fit for fit, _ in fits)]
    if len(best) > 1:
        raise InputError(
            f"Both {best[0].name} and {best[1].name} could be meant. Give one of these names as the file."
        )
    if best and len(fits) > 1 and not titled:
        note = (
            f"{best[0].name} is read, as the sheet that fits best. To take another, add #SHEET to the file."
        )
        return replace(best[0], warnings=(*best[0].warnings, note))
    return best[0] if best else None


def _inspect(book: File) -> tuple[str, ...]:
    """Check the limits first: calamine holds a sheet as a full grid, and aborts if memory runs out."""
    valueless, formats, has_percent = 0, b"", False
    with zipfile.ZipFile(io.BytesIO(book.content)) as archive:
        parts = archive.infolist()
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{book.name} is a zip file but no xlsx workbook. Unpack it, or save it as xlsx."
            )
        size = sum(part.file_size for part in parts)
        check_size(book.name, size, _MOST_UNPACKED)
        check_ratio(book.name, len(book.content), size)
        cells = 0
        for part in parts:
            with archive.open(part) as stream:
                text = stream.read(part.file_size)
            if b"<!ENTITY" in text:
                raise InputError(
                    f"{book.name} defines XML entities, which are never expanded. Save it again."
                )
            if part.filename == "xl/styles.xml":
                formats = b" ".join(re.findall(rb'formatCode="[^"]*"|<xf numFmtId="(?:9|10)"', text))
            has_percent |= re.search(rb"(?:%|[Pp]ercent)[^<>]{0,3}</t>", text) is not None
            if b"sheetData" in text:
                valueless += len(_NO_VALUE.findall(text))
                cells += _grid_size(text)
            strings = re.search(rb"uniqueCount=.(\d{1,18})", text)  # room is set aside for this many
            cells = max(cells, int(strings[1]) if strings else 0)
    if cells > _MOST_CELLS:
        raise InputError(
            f"{book.name} is past the limit of {_MOST_CELLS:,} cells, from A1 to the last one in use. "
            "Clear stray cells, or save the sheet as CSV."
        )
    notes = [f"{valueless} cells hold an error or a formula with no saved result, and read as empty."] * bool(
        valueless
    )
    if re.search(rb"[KkMGT]b(?:ps|it|/s)|&quot; ?[MGT]&quot;", formats):
        notes.append(
            "number formats are not read, so a cell that shows 10 Gbps counts as 10. "
            "Put the unit in the header."
        )
    if has_percent and re.search(rb"%|numFmtId", formats):
        notes.append("a cell that shows 0.1% counts as 0.001. Over such cells, leave % out of the header.")
    return tuple(f"{book.name}: {note}" for note in notes)


def _grid_size(sheet: bytes) -> int:
    columns, rows = set(), 0
    for cell in _FILLED_CELL.finditer(sheet):
        columns.add(cell[1])
        rows = max(rows, int(cell[2][:12]))
    last = max(columns, key=lambda letters: (len(letters), letters.upper()), default=b"")
    return rows * reduce(lambda number, letter: 26 * number + letter - 64, last[:8].upper(), 0)


@contextmanager
def _damage_refused(book: File) -> Iterator[None]:
    damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if isinstance(error, damage) or type(error).__name__ == "PanicException":
            raise InputError(f"{book.name} is a damaged workbook: {error}. Save or copy it again.") from None
        raise


def _as_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return re.sub(r"[\r\n\0]+", " ", cell) if isinstance(cell, str) else str(cell)
