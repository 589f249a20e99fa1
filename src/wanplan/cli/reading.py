"""The options on how to read input, which every command takes."""

from typing import Annotated

from typer import Option

from wanplan.cli.bundles import Command, with_options
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DateOrder, Module

_TEXT = {
    "encoding": Annotated[
        str | None, Option(help="Encoding of text files, such as cp1252. Default: detect.")
    ],
    "delimiter": Annotated[str | None, Option(help="What separates the cells of a table. Default: detect.")],
}
_ALL = {
    "nodes": Annotated[str | None, Option(metavar="FILE", help="A table of node names and coordinates.")],
    "capacities": Annotated[
        str | None, Option(metavar="FILE", help="A table of capacities, by link or by source and target.")
    ],
    **_TEXT,
    "decimal": Annotated[str | None, Option(help="The decimal mark, '.' or ','. Default: detect.")],
    "date_order": Annotated[DateOrder | None, Option(help="How to read 01/02/2026. Default: detect.")],
    "capacity_unit": Annotated[str | None, Option(metavar="UNIT", help="Of bare capacities, such as kbps.")],
    "rate_unit": Annotated[str | None, Option(metavar="UNIT", help="Of bare demands, such as bps.")],
    "latency_unit": Annotated[str | None, Option(metavar="UNIT", help="Of bare latencies, such as us.")],
    "hosts": Annotated[
        str | None, Option(metavar="FILE", help="Node names in the order of demands that only number them.")
    ],
    "module": Annotated[Module | None, Option(help="The module for SNDlib links with nothing installed.")],
}


def reads_input(command: Command) -> Command:
    """Turn a command's `read_options` parameter into an option for each field."""
    return with_options(command, "read_options", _ALL, ReadOptions)


def reads_text(command: Command) -> Command:
    """The same, for a command that reads neither a network nor demands."""
    return with_options(command, "read_options", _TEXT, ReadOptions)


def reads_tables(command: Command) -> Command:
    """The same, for tables of plain figures."""
    names = (*_TEXT, "decimal", "date_order")
    return with_options(command, "read_options", {name: _ALL[name] for name in names}, ReadOptions)
