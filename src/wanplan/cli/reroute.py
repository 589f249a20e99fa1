"""`wanplan reroute`."""

from typing import Annotated

from typer import Argument, Option

from wanplan.cli import options
from wanplan.cli.progress import shown_progress
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show, with_report_path
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_GAP, RerouteMethod


@reads_input
def reroute(
    network: options.NetworkArgument,
    flows: Annotated[str, Argument(metavar="FLOWS", help="A table of flow, source, target and rate.")],
    *,
    out: options.OutOption = None,
    method: Annotated[RerouteMethod, Option(help="auto: our best. lfra: the paper's.")] = "auto",
    max_moves: Annotated[
        int | None, Option(metavar="N", help="The most flows that leave their normal routes.")
    ] = None,
    enough: Annotated[
        str, Option(metavar="SHARE", help="A peak load that needs no relief, such as 70%.")
    ] = "0",
    background: Annotated[
        str | None, Option(metavar="FILE", help="Demands for the rest of the traffic, which follows ECMP.")
    ] = None,
    fail: options.FailOption = None,
    gap: options.GapOption = DEFAULT_GAP,
    time_limit: options.TimeLimitOption = None,
    default_capacity: options.DefaultCapacityOption = None,
    report: options.ReportOption = True,
    threads: options.ThreadsOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
) -> None:
    """Lower the peak load of an OSPF network by giving large flows a few link costs of their own."""
    from wanplan.api.reroute import reroute
    from wanplan.api.rerouting import REROUTING_FILES
    from wanplan.formats.output import check_folder, input_files

    if out is not None:
        check_folder(out, REROUTING_FILES, input_files(network, flows, background, options=read_options))
    with shown_progress() as progress:
        result = reroute(
            network,
            flows,
            method=method,
            max_moves=max_moves,
            enough=enough,
            background=background,
            fail=fail,
            gap=gap,
            time_limit=time_limit,
            default_capacity=default_capacity,
            read_options=read_options,
            threads=threads,
            seed=seed,
            progress=progress,
        )
        if out is not None:
            result.write(out, report=report)
    show(result.summary, with_report_path(result, out if report else None), as_json=as_json)
