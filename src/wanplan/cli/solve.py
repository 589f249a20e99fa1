"""`wanplan solve`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wanplan.cli import options
from wanplan.cli.progress import shown_progress
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_GAP, DEFAULT_TUNNELS, Method, Objective


def solve(
    network: options.NetworkArgument,
    demands: Annotated[
        str, Argument(metavar="DEMANDS", help="A table of source, target, rate and, if you like, class.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the plan's tables and summary here.")
    ] = None,
    objective: Annotated[Objective, Option(help="auto: min-mlu if everything fits, else max-flow.")] = "auto",
    method: Annotated[Method, Option(help="auto: the exact lp on small problems, else prices.")] = "auto",
    tunnels: Annotated[
        str, Option(help="disjoint:K, shortest:K, any, or a file of tunnels.")
    ] = DEFAULT_TUNNELS,
    metric: options.MetricOption = "hops",
    gap: Annotated[float, Option(help="Stop once the plan is proven this near the best.")] = DEFAULT_GAP,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Solve for this long at most, and keep the best plan.")
    ] = None,
    default_capacity: Annotated[
        str | None, Option(metavar="RATE", help="The capacity of links that state none, such as 10G.")
    ] = None,
    encoding: options.EncodingOption = None,
    delimiter: options.DelimiterOption = None,
    decimal: options.DecimalOption = None,
    threads: options.ThreadsOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Split each demand over tunnels, and prove how far from the best possible the plan is."""
    from wanplan.api.solution import RESULT_FILES
    from wanplan.api.solve import solve
    from wanplan.formats.output import check_folder

    if out is not None:
        check_folder(out, RESULT_FILES, [network, demands, tunnels])
    with shown_progress() as progress:
        solution = solve(
            network,
            demands,
            objective=objective,
            method=method,
            tunnels=tunnels,
            metric=metric,
            gap=gap,
            time_limit=time_limit,
            default_capacity=default_capacity,
            read_options=ReadOptions(encoding=encoding, delimiter=delimiter, decimal=decimal),
            threads=threads,
            seed=seed,
            progress=progress,
        )
        if out is not None:
            solution.write(out)
    print(json.dumps(solution.summary, indent=2) if as_json else solution)
