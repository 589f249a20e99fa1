"""`wanplan convert`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Option

from wanplan.cli import options
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import NetworkFormat


@reads_input
def convert(
    network: options.NetworkArgument,
    demands: options.DemandsArgument = None,
    *,
    out: Annotated[Path, Option(metavar="PATH", help="A .csv, .graphml or .json file, or else a folder.")],
    to: Annotated[NetworkFormat | None, Option(help="The format in a folder. Default: csv.")] = None,
    default_capacity: options.DefaultCapacityOption = None,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
) -> None:
    """Write a network as our CSV, as GraphML or as node-link JSON, and its demands as our CSV."""
    from wanplan.api.convert import convert
    from wanplan.report.text import labelled

    began = time.perf_counter()
    written = convert(
        network, demands, out=out, to=to, default_capacity=default_capacity, read_options=read_options
    )
    files = {part: str(path) for part, path in written.items()}
    summary = {"method": "convert", "files": files, "seconds": {"solve": time.perf_counter() - began}}
    show(summary, labelled(*((part.title(), path) for part, path in files.items())), as_json=as_json)
