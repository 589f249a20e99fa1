"""The options on how to read input, which every command takes."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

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

Command = Callable[..., None]


def reads_input(command: Command) -> Command:
    """Turn a command's `read_options` parameter into an option for each field."""
    return _with_options(command, _ALL)


def reads_text(command: Command) -> Command:
    """The same, for a command that reads neither a network nor demands."""
    return _with_options(command, _TEXT)


def _with_options(command: Command, options: dict[str, Any]) -> Command:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        command(read_options=ReadOptions(**{name: arguments.pop(name) for name in options}), **arguments)

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "read_options"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in options.items()
    ]
    run.__dict__["__signature__"] = signature.replace(parameters=parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
