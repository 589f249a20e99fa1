"""`wanplan export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wanplan.cli import options
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show
from wanplan.formats.options import ReadOptions


@reads_input
def export(
    network: options.NetworkArgument,
    plan: Annotated[str, Argument(metavar="PLAN", help="The --out folder of solve, or a table of paths.")],
    *,
    buckets: Annotated[int, Option(metavar="N", help="What each pair's weights add up to.")] = 16,
    segments: Annotated[
        str | None,
        Option(metavar="FILE", help="For FRR's policies: a table of link, source, and label or address."),
    ] = None,
    routers: Annotated[
        str | None, Option(metavar="FILE", help="A table of node and router_id, where nodes have names.")
    ] = None,
    default_capacity: options.DefaultCapacityOption = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the weights and policies here.")] = None,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
) -> None:
    """Round a plan's splits to whole weights, and state the utilization that this costs."""
    from wanplan.api.export import export

    result = export(
        network,
        plan,
        buckets=buckets,
        segments=segments,
        routers=routers,
        default_capacity=default_capacity,
        read_options=read_options,
    )
    if out is not None:
        result.write(out)
    show(result.summary, result, as_json=as_json)
