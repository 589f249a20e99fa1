"""`wanplan traffic pick`."""

import polars as pl

from wanplan.api.checks import warn
from wanplan.formats.demand_table import series_of_one, table_of_series
from wanplan.formats.demands import At, DemandSource, read_for
from wanplan.formats.networks import NetworkSource, read_network
from wanplan.formats.options import ReadOptions


def pick(
    network: NetworkSource,
    demands: "DemandSource | None" = None,
    *,
    at: At = "peak",
    read_options: ReadOptions | None = None,
) -> pl.DataFrame:
    """One matrix of a series, as `time, source, target, rate`. `at` is as for `wanplan.read_demands`.

    >>> import networkx as nx, polars as pl, wanplan
    >>> series = pl.DataFrame({"time": [1, 2, 3], "source": "a", "target": "b", "rate": [5, 9, 7]})
    >>> wanplan.traffic.pick(nx.path_graph("ab"), series, at="peak").rows()
    [('2', 'a', 'b', 9.0)]
    """
    net = read_network(network, need_capacity=False, options=read_options)
    picked = read_for(network, demands, net, at, read_options)
    warn(picked.warnings)
    return table_of_series(series_of_one(picked))
