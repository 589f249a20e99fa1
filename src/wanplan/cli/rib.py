"""`wanplan rib`."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from wanplan.cli import options
from wanplan.cli.bundles import with_options
from wanplan.cli.daemons import DurationOption, stop_on_signal
from wanplan.cli.progress import shown_progress
from wanplan.cli.reading import reads_text
from wanplan.cli.results import check_out
from wanplan.cli.results import show as show_result
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import MOST_OVERRIDES, Match
from wanplan.model.errors import InputError

if TYPE_CHECKING:
    import polars

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Hold and query BGP tables, and speak BGP.")

_Table = Annotated[
    str, Argument(metavar="TABLE", help="From rib build or rib speak, or any file that build reads.")
]
_OutFile = Annotated[
    Path | None, Option(metavar="FILE", help="Write here, as CSV or .parquet. Default: print CSV.")
]
_FILTERS = {
    name: Annotated[list[str] | None, Option(metavar=metavar, help=text)]
    for name, metavar, text in (
        ("peer", "NAME", "Only routes from this peer. A filter may be repeated, for any of its values."),
        ("peer_as", "AS", "From a peer in this AS."),
        ("origin_as", "AS", "That this AS originates."),
        ("through", "AS", "With this AS on their path."),
        ("as_path", "PATTERN", "Whose path matches this regular expression; _ is the edge of a number."),
        ("next_hop", "ADDRESS", "With this next hop."),
        ("community", "A:B", "With this community."),
        ("origin", "KIND", "igp, egp or incomplete."),
        ("local_pref", "N", "With this local preference."),
        ("med", "N", "With this MED."),
    )
}


@app.command(short_help="Store routes as one compact table.")
@reads_text
def build(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCES...", help="MRT dumps and updates, prefix lists or tables, in order; - is stdin."
        ),
    ],
    *,
    out: Annotated[Path, Option(metavar="FILE", help="Write the table here.")],
    peer: Annotated[str | None, Option(metavar="NAME", help="Of the routes that name none.")] = None,
    partial: Annotated[bool, Option("--partial", help="Load the whole records of a truncated file.")] = False,
    mask_host_bits: Annotated[
        bool, Option("--mask-host-bits", help="Read 10.1.2.3/8 as 10.0.0.0/8.")
    ] = False,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
) -> None:
    """Read routes, apply updates to them, and store the table as one file."""
    from wanplan.api.rib.commands import build
    from wanplan.formats.rib.stored import is_stored

    check_out(out.parent, [out.name], *(each for each in sources if not is_stored(each)))
    with shown_progress() as progress:
        table = build(
            list(sources),
            peer=peer,
            partial=partial,
            mask_host_bits=mask_host_bits,
            read_options=read_options,
            progress=progress,
        )
        table.save(out)
    show_result(table.summary, table, as_json=as_json)


@app.command(short_help="Find each address's longest prefix.")
@reads_text
def lookup(
    table: _Table,
    listed: Annotated[list[str] | None, Argument(metavar="[ADDRESS]...", help="In place of a file.")] = None,
    *,
    addresses: Annotated[str | None, Option(metavar="FILE", help="An address a line; - is stdin.")] = None,
    routes: Annotated[bool, Option("--routes", help="A row for each route of the prefix.")] = False,
    out: _OutFile = None,
    read_options: ReadOptions,
) -> None:
    """Print address and prefix as CSV. The prefix is empty where none matches."""
    from wanplan.api.rib.commands import lookup

    if (addresses is None) == (not listed):
        raise InputError("Give addresses either after the table, or as --addresses FILE.")
    _check(out, table, addresses)
    _put(lookup(table, addresses or listed or [], routes=routes, read_options=read_options), out)


def _filters(command: Any) -> Any:
    return with_options(command, "filters", _FILTERS, dict)


@app.command(short_help="List routes by prefix and attributes.")
@reads_text
@_filters
def show(
    table: _Table,
    prefixes: Annotated[list[str] | None, Argument(metavar="[PREFIX]...", help="Default: all.")] = None,
    *,
    match: Annotated[
        Match, Option(help="covering: it and all shorter. subnets: it and all longer.")
    ] = "exact",
    limit: Annotated[int | None, Option(metavar="N", help="The most rows.")] = None,
    out: _OutFile = None,
    filters: dict[str, Any],
    read_options: ReadOptions,
) -> None:
    """Print the routes that match, as CSV that rib build reads back."""
    from wanplan.api.rib.commands import show

    _check(out, table)
    given = {name: values for name, values in filters.items() if values}
    rows = show(table, prefixes or None, match=match, limit=limit, read_options=read_options, **given)
    if rows.is_empty() and limit != 0:
        hint = " For an address, give --match longest." * (bool(prefixes) and match == "exact")
        logging.getLogger("wanplan").warning("No route matches.%s", hint)
    _put(rows, out)


@app.command(short_help="Count a table's prefixes, routes and bytes.")
@reads_text
def stats(table: _Table, *, as_json: options.JsonOption = False, read_options: ReadOptions) -> None:
    """Count prefixes, routes by peer, and the bytes of each part."""
    from wanplan.api.rib.commands import stats
    from wanplan.report.rib import table_text

    summary = stats(table, read_options=read_options)
    show_result(summary, table_text(summary), as_json=as_json)


@app.command(short_help="Learn routers' tables, and give them overrides.")
@reads_text
def speak(
    routers: Annotated[str, Argument(metavar="ROUTERS", help="A table of pop, address and as.")],
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="For the live table; give it to egress step --rib.")
    ],
    *,
    local_pref: Annotated[int, Option(metavar="N", help="Of class 4; each class above has one more.")] = 300,
    community: Annotated[str, Option(metavar="A:B", help="Class n is marked A:B+n.")] = "64512:100",
    max_overrides: Annotated[int, Option(metavar="N", help="The most that a router gets.")] = MOST_OVERRIDES,
    hold_time: Annotated[
        int, Option(metavar="SECONDS", help="Of silence, after which routers fall back.")
    ] = 30,
    router_id: Annotated[str | None, Option(metavar="ADDRESS", help="Default: from our own address.")] = None,
    duration: DurationOption = None,
    read_options: ReadOptions,
) -> None:
    """Keep iBGP sessions through ExaBGP. Nothing is announced until egress step --inject asks."""
    from wanplan.api.rib.speak import speak

    speak(
        routers,
        folder,
        local_pref=local_pref,
        community=community,
        max_overrides=max_overrides,
        hold_time=hold_time,
        router_id=router_id,
        duration=duration,
        stop=stop_on_signal(),
        read_options=read_options,
    )


def _check(out: Path | None, *sources: object) -> None:
    from wanplan.formats.output import check_table_name

    if out is not None:
        check_table_name(out)
        check_out(out.parent, [out.name], *sources)


def _put(rows: "polars.DataFrame", out: Path | None) -> None:
    from wanplan.formats.output import csv_text, write_folder

    if out is None:
        sys.stdout.writelines(
            csv_text(rows[at : at + 100_000], has_header=not at) for at in range(0, len(rows) or 1, 100_000)
        )
    else:
        write_folder(out.parent, {out.name: rows})
