"""POP's two case studies beside their unpartitioned solves.

python -m benchmarks.partition DATA_DIR [max_min|proportional|makespan|shards]...
"""

import ast
import json
import sys
from pathlib import Path

import numpy as np
import polars as pl

from wanplan import partition

SHARING_JOBS, MANY_JOBS, MAKESPAN_JOBS = 1024, 200_000, 20_000
SHARDS, SERVERS, ROUNDS, LIMIT = 1024, 64, 3, 20


def jobs_of(throughputs: Path, count: int, *, sizes: tuple[int, ...] = (1,), seed: int = 0) -> pl.DataFrame:
    """Models at random, of which seven in ten take one GPU.

    They last from half an hour to five days on a V100.
    """
    random, measured = np.random.default_rng(seed), json.loads(throughputs.read_text())["v100"]
    rows = [(*ast.literal_eval(key), each["null"]) for key, each in measured.items()]
    kinds = pl.DataFrame(rows, ["model", "gpus", "speed"], orient="row").filter(pl.col("gpus").is_in(sizes))
    odds = kinds.select(pl.when(pl.col("gpus") == 1).then(7).otherwise(1) / pl.len().over("gpus")).to_series()
    jobs = kinds[random.choice(len(kinds), count, p=odds / odds.sum())]
    steps = (pl.col("speed") * 60 * 10 ** random.uniform(1.5, 3.86, count)).ceil()
    return jobs.select("model", "gpus", steps=steps).with_row_index("job")


def shards_of(count: int, servers: int, rounds: int, seed: int = 0) -> pl.DataFrame:
    """Zipf loads whose ranks are drawn anew in each round, and sizes from 1 to 10."""
    random = np.random.default_rng(seed)
    table = pl.DataFrame(
        {
            "shard": range(count),
            "size": random.uniform(1, 10, count).round(1),
            "server": random.permutation(count) % servers,
        }
    )
    loads = 1000 / np.arange(1, count + 1) ** 0.5
    return pl.concat(
        table.with_columns(round=at, load=random.permutation(loads)) for at in range(1, rounds + 1)
    )


def _compared(data: Path, jobs: pl.DataFrame, each_type: int, counts: tuple[int, ...], **options) -> None:
    throughputs, whole = data / "gavel/simulation_throughputs.json", None
    options["gpus"] = dict.fromkeys(("v100", "p100", "k80"), each_type)
    partition.gpus(jobs[:50], throughputs, **options, parts=2)  # loads the kernels
    print(f"{len(jobs):,} jobs, {options}")
    variants = [{"parts": each} for each in counts] + [
        {"parts": counts[-2], "partitioning": "random"},
        {"method": "gandiva"},
    ]
    for variant in variants:
        own = partition.gpus(jobs, throughputs, **options | variant).summary
        whole, seconds = whole or own, own["seconds"]["solve"]
        ratios = (
            f"{name} {own[name] / whole[name]:.5f}"
            for name in ("value", "mean_throughput", "mean_normalised")
        )
        print(
            f"  {variant}: {', '.join(ratios)}; {seconds:.2f} s, {whole['seconds']['solve'] / seconds:.1f}x",
            flush=True,
        )


def max_min(data: Path) -> None:
    jobs = jobs_of(data / "gavel/simulation_throughputs.json", SHARING_JOBS)
    _compared(data, jobs, SHARING_JOBS // 4, (1, 4, 8, 16, 32), space_sharing=True)


def proportional(data: Path) -> None:
    jobs = jobs_of(data / "gavel/simulation_throughputs.json", MANY_JOBS, sizes=(1, 2, 4, 8))
    weighted = jobs.with_columns(weight=np.random.default_rng(1).uniform(1, 5, len(jobs)))
    _compared(data, weighted, MANY_JOBS // 3, (1, 8, 32, 128), policy="proportional")


def makespan(data: Path) -> None:
    jobs = jobs_of(data / "gavel/simulation_throughputs.json", MAKESPAN_JOBS, sizes=(1, 2, 4, 8))
    _compared(data, jobs, MAKESPAN_JOBS // 30, (1, 4, 16, 64), policy="makespan")


def shards(_: Path) -> None:
    """Each server holds 1.25 times its share of the data."""
    table = shards_of(SHARDS, SERVERS, ROUNDS)
    options = {
        "servers": SERVERS,
        "memory": 1.25 * table["size"][:SHARDS].sum() / SERVERS,
        "time_limit": LIMIT,
    }
    for variant in ({"method": "greedy"}, *({"parts": each} for each in (16, 8, 4, 1))):
        own = partition.shards(table, **options | variant).summary
        figures = f"{own['moved'] / ROUNDS:.1f} moved in {own['moves'] / ROUNDS:.0f} moves"
        figures += f", within {own['deviation']:.2%}"
        print(f"{variant}: {figures}; {own['seconds']['solve'] / ROUNDS:.2f} s a round", flush=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (max_min, proportional, makespan, shards)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
