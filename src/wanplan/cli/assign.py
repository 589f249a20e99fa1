"""`wanplan assign`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wanplan.cli import options
from wanplan.cli.progress import shown_progress
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show, with_report_path
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_GAP, DEFAULT_TUNNELS, AssignMethod, Solver


@reads_input
def assign(
    network: options.NetworkArgument,
    flows: Annotated[str, Argument(metavar="FLOWS", help="A table of flow, source, target, rate and class.")],
    *,
    out: options.OutOption = None,
    method: Annotated[
        AssignMethod, Option(help="auto: our best. megate: the paper's. hash: as conventional TE does.")
    ] = "auto",
    tunnels: options.TunnelsOption = DEFAULT_TUNNELS,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="CLASS=POLICY",
            help="Prefer latency, availability, cost or hops, with any limits, as in "
            "1=latency,max_latency=40ms,min_availability=99.9%. Repeat it, or give a file.",
        ),
    ] = None,
    endpoints: Annotated[
        str | None, Option(metavar="FILE", help="A table of endpoint and site, where flows name endpoints.")
    ] = None,
    previous: Annotated[
        Path | None, Option(metavar="DIR", help="Keep flows on these tunnels unless moving them pays.")
    ] = None,
    fail: options.FailOption = None,
    gap: options.GapOption = DEFAULT_GAP,
    time_limit: options.TimeLimitOption = None,
    inner: Annotated[Solver, Option(help="The solver of the site-level problems.")] = "auto",
    epsilon: Annotated[float, Option(help="megate: the error of a subset sum, from 0.05 to 1.")] = 0.1,
    default_capacity: options.DefaultCapacityOption = None,
    report: options.ReportOption = True,
    threads: options.ThreadsOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
) -> None:
    """Give each endpoint flow one tunnel or none, by what its class needs."""
    from wanplan.api.assign import assign
    from wanplan.api.assignment import ASSIGNMENT_FILES
    from wanplan.formats.output import check_folder, input_files

    if out is not None:
        inputs = input_files(network, flows, tunnels, endpoints, *policy or (), options=read_options)
        check_folder(out, ASSIGNMENT_FILES, inputs)
    with shown_progress() as progress:
        result = assign(
            network,
            flows,
            method=method,
            tunnels=tunnels,
            policy=policy,
            endpoints=endpoints,
            previous=previous,
            fail=fail,
            gap=gap,
            time_limit=time_limit,
            inner=inner,
            epsilon=epsilon,
            default_capacity=default_capacity,
            read_options=read_options,
            threads=threads,
            seed=seed,
            progress=progress,
        )
        if out is not None:
            result.write(out, report=report)
    show(result.summary, with_report_path(result, out if report else None), as_json=as_json)
