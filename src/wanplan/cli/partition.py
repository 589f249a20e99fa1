"""`wanplan partition`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from wanplan.cli import options
from wanplan.cli.progress import shown_progress
from wanplan.cli.reading import reads_tables
from wanplan.cli.results import check_out, show
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import GpuMethod, GpuPolicy, Partitioning, ShardMethod

if TYPE_CHECKING:
    from wanplan.api.partition.results import CaseResult

app = Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="POP beyond networks: GPUs for jobs, and servers for shards.",
)

_Parts = Annotated[
    int | None, Option(metavar="K", help="Sub-problems; 1 solves the whole. Default: by the size.")
]
_Out = Annotated[Path | None, Option(metavar="DIR", help="Write the tables and the summary here.")]


@app.command(short_help="Share GPUs among training jobs.")
@reads_tables
def gpus(
    jobs: Annotated[
        str, Argument(metavar="JOBS", help="A table of model, and optionally job, gpus, weight and steps.")
    ],
    throughputs: Annotated[
        str,
        Argument(metavar="THROUGHPUTS", help="Gavel's JSON, or a table of model, gpu_type and throughput."),
    ],
    *,
    gpus: Annotated[str, Option(metavar="TYPE=N,...", help="The cluster, such as v100=32,k80=64.")],
    policy: GpuPolicy = "max-min",
    space_sharing: Annotated[bool, Option(help="Let two jobs run on the same GPUs.")] = False,
    method: GpuMethod = "pop",
    parts: _Parts = None,
    partitioning: Annotated[Partitioning, Option(help="How jobs are dealt.")] = "stratified",
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Give up after this.")] = None,
    out: _Out = None,
    as_json: options.JsonOption = False,
    threads: options.ThreadsOption = None,
    workers: options.WorkersOption = None,
    cluster: options.ClusterOption = None,
    seed: options.SeedOption = 0,
    read_options: ReadOptions,
) -> None:
    """Give each job a share of the time on each type of GPU, by one of Gavel's policies."""
    from wanplan import partition

    check_out(out, partition.GpuAllocation.FILES, jobs, throughputs)
    with shown_progress() as progress:
        result = partition.gpus(
            jobs,
            throughputs,
            gpus=gpus,
            policy=policy,
            space_sharing=space_sharing,
            method=method,
            parts=parts,
            partitioning=partitioning,
            time_limit=time_limit,
            read_options=read_options,
            threads=threads,
            workers=workers,
            cluster=cluster,
            seed=seed,
            progress=progress,
        )
    _finish(result, out, as_json=as_json)


@app.command(short_help="Balance servers, moving the least data.")
@reads_tables
def shards(
    shards: Annotated[
        str, Argument(metavar="SHARDS", help="A table of shard, load, size and server, and optionally round.")
    ],
    *,
    servers: Annotated[int, Option(metavar="N", help="How many there are, with those that are still empty.")],
    parts: _Parts = None,
    tolerance: Annotated[
        str, Option(metavar="SHARE", help="How far from the mean a server's load may be.")
    ] = "0.05",
    memory: Annotated[
        float | None, Option(metavar="SIZE", help="What a server holds. Default: no limit.")
    ] = None,
    previous: Annotated[
        str | None, Option(metavar="DIR", help="Start from this result, or a placement.")
    ] = None,
    method: ShardMethod = "pop",
    gap: options.GapOption = 0.01,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each round.")] = 60.0,
    out: _Out = None,
    as_json: options.JsonOption = False,
    threads: options.ThreadsOption = None,
    workers: options.WorkersOption = None,
    cluster: options.ClusterOption = None,
    seed: options.SeedOption = 0,
    read_options: ReadOptions,
) -> None:
    """Bring each server near the mean load and within its memory, round by round."""
    from wanplan import partition

    check_out(out, partition.ShardPlacement.FILES, shards)
    with shown_progress() as progress:
        result = partition.shards(
            shards,
            servers=servers,
            parts=parts,
            tolerance=tolerance,
            memory=memory,
            previous=previous,
            method=method,
            gap=gap,
            time_limit=time_limit,
            read_options=read_options,
            threads=threads,
            workers=workers,
            cluster=cluster,
            seed=seed,
            progress=progress,
        )
    _finish(result, out, as_json=as_json)


def _finish(result: "CaseResult", out: Path | None, *, as_json: bool) -> None:
    if out is not None:
        result.write(out)
    show(result.summary, result, as_json=as_json)
    raise Exit(0 if result.status == "solved" else 1)
