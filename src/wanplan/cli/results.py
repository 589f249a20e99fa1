"""Writing and showing a command's result."""

import json
import time
from collections.abc import Callable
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


def show(summary: dict[str, Any], text: object, *, as_json: bool) -> None:
    print(json.dumps(summary, indent=2) if as_json else text)


def with_report_path(result: object, out: Path | None) -> str:
    return str(result) + ("" if out is None else f"\n\nThe report is {out / 'report.html'}")
