"""`wanplan replay`."""

from typing import Annotated

from typer import Option

from wanplan.cli import options
from wanplan.cli.progress import shown_progress
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show, with_report_path
from wanplan.cli.tuning import tunes_methods
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_GAP, DEFAULT_TUNNELS
from wanplan.model.tuning import MethodOptions


@reads_input
@tunes_methods
def replay(
    network: options.NetworkArgument,
    demands: options.DemandsArgument = None,
    *,
    out: options.OutOption = None,
    methods: Annotated[
        str,
        Option(
            metavar="A,B", help="As for compare; also prices:cold, and prices:steady, which moves little."
        ),
    ] = "auto",
    objective: options.ObjectiveOption = "max-flow",
    outages: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of link, down and up; or random, by failure_probability."),
    ] = None,
    interval: Annotated[
        str | None, Option(metavar="TIME", help="Between matrices. Default: by their dates, else 5m.")
    ] = None,
    slowdown: Annotated[float, Option(help="Multiplies each run time, as on a slower controller.")] = 1.0,
    delay: Annotated[
        str, Option(metavar="TIME", help="Added to each run time, for putting a plan in place.")
    ] = "0",
    tunnels: options.TunnelsOption = DEFAULT_TUNNELS,
    metric: options.PlanMetricOption = None,
    gap: options.GapOption = DEFAULT_GAP,
    default_capacity: options.DefaultCapacityOption = None,
    report: options.ReportOption = True,
    threads: options.ThreadsOption = None,
    workers: options.WorkersOption = None,
    cluster: options.ClusterOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
    method_options: MethodOptions,
) -> None:
    """Follow a series of matrices with each method, whose own run time delays its plans."""
    from wanplan.api.playback import PLAYBACK_FILES
    from wanplan.api.replay import replay
    from wanplan.formats.output import check_folder, input_files

    if out is not None:
        check_folder(
            out, PLAYBACK_FILES, input_files(network, demands, tunnels, outages, options=read_options)
        )
    with shown_progress() as progress:
        played = replay(
            network,
            demands,
            methods=methods,
            objective=objective,
            outages=outages,
            interval=interval,
            slowdown=slowdown,
            delay=delay,
            tunnels=tunnels,
            metric=metric,
            gap=gap,
            default_capacity=default_capacity,
            read_options=read_options,
            threads=threads,
            workers=workers,
            cluster=cluster,
            seed=seed,
            progress=progress,
            **method_options,
        )
        if out is not None:
            played.write(out, report=report)
    show(played.summary, with_report_path(played, out if report else None), as_json=as_json)
