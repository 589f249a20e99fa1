"""`wanplan compare`."""

from typing import Annotated

from typer import Option

from wanplan.cli import options
from wanplan.cli.progress import shown_progress
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show, with_report_path
from wanplan.cli.tuning import tunes_methods
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_GAP, DEFAULT_METHODS, DEFAULT_TUNNELS
from wanplan.model.tuning import MethodOptions


@reads_input
@tunes_methods
def compare(
    network: options.NetworkArgument,
    demands: options.DemandsArgument = None,
    *,
    out: options.OutOption = None,
    methods: options.MethodsOption = DEFAULT_METHODS,
    objective: options.ObjectiveOption = "auto",
    tunnels: options.TunnelsOption = DEFAULT_TUNNELS,
    metric: options.PlanMetricOption = None,
    gap: options.GapOption = DEFAULT_GAP,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="For each method.")] = None,
    fail: options.FailOption = None,
    default_capacity: options.DefaultCapacityOption = None,
    at: options.AtOption = None,
    report: options.ReportOption = True,
    threads: options.ThreadsOption = None,
    workers: options.WorkersOption = None,
    cluster: options.ClusterOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
    method_options: MethodOptions,
) -> None:
    """Run several methods on the same input, and set their quality against their time."""
    from wanplan.api.compare import compare
    from wanplan.api.comparison import COMPARISON_FILES
    from wanplan.formats.output import check_folder, input_files

    if out is not None:
        check_folder(out, COMPARISON_FILES, input_files(network, demands, tunnels, options=read_options))
    with shown_progress() as progress:
        found = compare(
            network,
            demands,
            methods=methods,
            objective=objective,
            tunnels=tunnels,
            metric=metric,
            gap=gap,
            time_limit=time_limit,
            fail=fail,
            default_capacity=default_capacity,
            at=at,
            read_options=read_options,
            threads=threads,
            workers=workers,
            cluster=cluster,
            seed=seed,
            progress=progress,
            **method_options,
        )
        if out is not None:
            found.write(out, report=report)
    show(found.summary, with_report_path(found, out if report else None), as_json=as_json)
