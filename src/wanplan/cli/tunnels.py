"""`wanplan tunnels`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from wanplan.cli import options
from wanplan.cli.reading import reads_input
from wanplan.cli.results import show, write_table
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_TUNNELS


@reads_input
def tunnels(
    network: options.NetworkArgument,
    *,
    out: Annotated[Path, Option(metavar="FILE", help="Write the tunnels here, as CSV or as .parquet.")],
    tunnels: Annotated[str, Option(help="disjoint:K, shortest:K or oblivious:K.")] = DEFAULT_TUNNELS,
    metric: options.MetricOption = "hops",
    demands: Annotated[str | None, Option(metavar="FILE", help="Only the pairs of these demands.")] = None,
    threads: options.ThreadsOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    read_options: ReadOptions,
) -> None:
    """List the tunnels of each pair of nodes, to inspect, edit or reuse with solve --tunnels FILE."""
    from wanplan.api.tunnels import tunnels as find
    from wanplan.formats.output import input_files

    table, seconds = write_table(
        out,
        input_files(network, demands, options=read_options),
        lambda: find(
            network,
            tunnels=tunnels,
            metric=metric,
            demands=demands,
            read_options=read_options,
            threads=threads,
            seed=seed,
        ),
    )
    pairs = table.n_unique(["source", "target"])
    summary = {"method": tunnels, "tunnels": len(table), "pairs": pairs, "seconds": seconds}
    show(summary, f"{len(table):,} tunnels for {pairs:,} pairs in {out}", as_json=as_json)
