"""Writing and showing a command's result."""

import json
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars


def write_table(
    out: Path, inputs: list[str], make: "Callable[[], polars.DataFrame]"
) -> "tuple[polars.DataFrame, dict[str, float]]":
    """The table, once it is written, and the seconds that it took to make."""
    from wanplan.formats.output import check_folder, write_folder

    check_folder(out.parent, [out.name], inputs)
    began = time.perf_counter()
    table = make()
    seconds = {"solve": time.perf_counter() - began}
    write_folder(out.parent, {out.name: table})
    return table, seconds


def check_out(out: Path | None, names: Iterable[str], *sources: object) -> None:
    """Before the work, so that a folder that cannot take the result costs no time."""
    from wanplan.formats.output import check_folder, input_files

    if out is not None:
        check_folder(out, names, input_files(*sources))


def show(summary: dict[str, Any], text: object, *, as_json: bool) -> None:
    print(json.dumps(summary, indent=2) if as_json else text)


def with_report_path(result: object, out: Path | None) -> str:
    return str(result) + ("" if out is None else f"\n\nThe report is {out / 'report.html'}")
