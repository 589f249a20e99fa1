"""Time the readers beside bare polars, on files of ten million rows.

python -m benchmarks.reading
"""

import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import wanplan

ROWS, NODES, ROUNDS = 10_000_000, 3200, 15


def compare(title: str, ours, bare, rounds: int = ROUNDS) -> None:
    """The two take turns, so that a slow spell of the machine hits both."""
    seconds = {ours: [], bare: []}
    for _ in range(rounds):
        for read, times in seconds.items():
            began = time.perf_counter()
            read()
            times.append(time.perf_counter() - began)
    one, other = map(median, seconds.values())
    print(f"| {title} | {one:.2f} | {other:.2f} | {one / other:.2f}x |", flush=True)


def main(folder: Path) -> None:
    random, file = np.random.default_rng(0), folder / "table.csv"
    names = pl.Series([f"n{node}" for node in range(NODES)])
    network = wanplan.read_network(pl.DataFrame({"source": names[:-1], "target": names[1:], "capacity": 1}))
    ends = {end: names.gather(random.integers(NODES, size=ROWS)) for end in ("source", "target")}
    demands = pl.DataFrame(ends | {"rate": random.random(ROWS) * 100})
    seconds = pl.Series(np.arange(ROWS) // 1000 * 300 + 1_767_225_600)
    series = demands.with_columns(time=pl.from_epoch(seconds).dt.to_string("%F %T"))

    print("| File | wanplan (s) | polars.read_csv (s) | Ratio |")
    for title, table, style in (
        ("Clean demands", demands, {}),
        ("Clean series, 10,000 times", series, {}),
        ("Semicolons and decimal commas", demands, {"separator": ";", "decimal_comma": True}),
    ):
        table.write_csv(file, **style)
        compare(
            title, lambda: wanplan.read_series(file, network), lambda style=style: pl.read_csv(file, **style)
        )

    hosts = pl.Series([f"10.{host % 50}.0.{host // 50}" for host in range(1000)])
    addresses = {end: hosts.gather(random.integers(len(hosts), size=ROWS)) for end in ("sa", "da")}
    flows = {
        "ts": series["time"],
        "td": random.integers(600, size=ROWS),
        "ibyt": random.integers(1e6, size=ROWS),
    }
    pl.DataFrame(flows | addresses).write_csv(file)
    sites = {f"10.{site}.0.0/16": f"s{site}" for site in range(50)}
    compare(
        "Flow records to hourly matrices",
        lambda: wanplan.traffic.from_flows(file, sites, interval="1h", flows=False).demands,
        lambda: pl.read_csv(file),
        rounds=3,
    )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
