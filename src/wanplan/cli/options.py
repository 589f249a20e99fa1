"""Arguments and options that several commands take."""

from typing import Annotated

from typer import Argument, Option

from wanplan.model.choices import Metric, Objective

NetworkArgument = Annotated[
    str,
    Argument(
        metavar="NETWORK",
        help="A table of links, a graph file, another planner's file or folder, or topohub:NAME.",
    ),
]
DemandsArgument = Annotated[
    str | None,
    Argument(
        metavar="[DEMANDS]",
        help="A table of source, target and rate, a square matrix, or another planner's file. "
        "Default: those in the network's file.",
    ),
]
AtOption = Annotated[
    str | None,
    Option(metavar="WHEN", help="The matrix of a series: a time, peak, p95, mean, each-peak or each-p95."),
]
DefaultCapacityOption = Annotated[
    str | None, Option(metavar="RATE", help="The capacity of links that state none, such as 10G.")
]
MetricOption = Annotated[Metric, Option(help="What makes a tunnel short.")]
PlanMetricOption = Annotated[
    Metric | None, Option(help="What makes a path short. Default: hops; for ecmp, weight if links state it.")
]
ObjectiveOption = Annotated[Objective, Option(help="auto: min-mlu if everything fits, else max-flow.")]
TunnelsOption = Annotated[str, Option(help="disjoint:K, shortest:K, any, or a file of tunnels.")]
GapOption = Annotated[float, Option(help="Stop once a plan is proven this near the best.")]
ReportOption = Annotated[bool, Option(help="Put report.html in --out.")]
ThreadsOption = Annotated[int | None, Option(help="Threads to use. Default: one for each core.")]
JsonOption = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
SeedOption = Annotated[int, Option(help="Fixes anything random.")]
