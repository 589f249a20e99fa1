"""`wanplan tunnels`."""

import json
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from wanplan.cli import options
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_TUNNELS


def tunnels(
    network: options.NetworkArgument,
    out: Annotated[Path, Option(metavar="FILE", help="Write the tunnels here, as CSV or as .parquet.")],
    tunnels: Annotated[str, Option(help="disjoint:K or shortest:K.")] = DEFAULT_TUNNELS,
    metric: options.MetricOption = "hops",
    demands: Annotated[str | None, Option(metavar="FILE", help="Only the pairs of these demands.")] = None,
    encoding: options.EncodingOption = None,
    delimiter: options.DelimiterOption = None,
    decimal: options.DecimalOption = None,
    threads: options.ThreadsOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """List the tunnels of each pair of nodes, to inspect, edit or reuse with solve --tunnels FILE."""
    from wanplan.api.tunnels import tunnels as find_tunnels
    from wanplan.formats.output import check_folder, write_folder

    check_folder(out.parent, [out.name], [network, demands or network])
    reading, began = ReadOptions(encoding=encoding, delimiter=delimiter, decimal=decimal), time.perf_counter()
    table = find_tunnels(
        network, tunnels=tunnels, metric=metric, demands=demands, read_options=reading, threads=threads
    )
    seconds = {"solve": time.perf_counter() - began}
    write_folder(out.parent, {out.name: table})
    summary = {"method": tunnels, "tunnels": len(table), "pairs": table.n_unique(["source", "target"])}
    if as_json:
        print(json.dumps(summary | {"seconds": seconds}, indent=2))
    else:
        print(f"{summary['tunnels']:,} tunnels for {summary['pairs']:,} pairs in {out}")
