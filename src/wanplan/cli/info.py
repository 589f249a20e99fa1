"""`wanplan info`."""

from wanplan.cli import options
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show
from wanplan.formats.options import ReadOptions


@reads_input
def info(
    network: options.NetworkArgument,
    demands: options.DemandsArgument = None,
    *,
    default_capacity: options.DefaultCapacityOption = None,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
) -> None:
    """Say what was understood of a network and its demands, and what looks wrong."""
    from wanplan.api.info import info

    found = info(network, demands, default_capacity=default_capacity, read_options=read_options)
    show(found.summary, found, as_json=as_json)
