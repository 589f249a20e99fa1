"""`assign` on the reference cases: speed beside polars, growth, failures, and quality by the checker.

python -m benchmarks.assign REFERENCE_DIR [speed|failures|quality]...
"""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import polars as pl

import wanplan
from benchmarks.quality import reference_script
from benchmarks.speed import measured_command

MILLION = 1_000_000

_PEER = """
import polars as pl, sys
flows = pl.read_parquet(sys.argv[1])
flows.group_by("source", "target", "class").agg(pl.col("rate").sum())
flows.select("flow", tunnel=(pl.col("flow").hash() % 20_000).cast(pl.Int32)).write_parquet(sys.argv[2])
"""


def case(reference: Path, folder: Path, flows: int, seed: int) -> tuple[Path, Path]:
    command = [sys.executable, reference / "cases.py", "assign", str(flows), folder, "--seed", str(seed)]
    subprocess.run(command, check=True)
    return folder / "links.csv", folder / "flows.parquet"


def speed(reference: Path, folder: Path) -> None:
    """Each is the fastest of five turns: the first touch of fresh memory is slow on a virtual machine."""
    print(
        "| Flows | Command (s) | Memory (MB) | polars (s) | Ratio | In one process (s) | polars (s) | Ratio |"
    )
    for flows in (MILLION, 10 * MILLION, 50 * MILLION):
        files = case(reference, folder, flows, 0)
        ours = [
            sys.executable,
            "-m",
            "wanplan",
            "assign",
            *files,
            "--tunnels",
            "any",
            "--out",
            folder / "out",
        ]
        peer = [sys.executable, "-c", _PEER, files[1], folder / "peer.parquet"]
        turns = [(*measured_command(ours), measured_command(peer)[0]) for _ in range(5)]
        seconds, memory, bare = (min(each) for each in zip(*turns, strict=True))
        sys.argv[1:] = files[1], folder / "peer.parquet"
        inside = [
            (
                _seconds(lambda files=files: wanplan.assign(*files, tunnels="any").write(folder / "out")),
                _seconds(lambda: exec(_PEER, {})),
            )
            for _ in range(5)
        ]
        warm, warm_bare = (min(each) for each in zip(*inside, strict=True))
        print(
            f"| {flows:,} | {seconds:.1f} | {memory:.0f} | {bare:.2f} | {seconds / bare:.1f}x "
            f"| {warm:.2f} | {warm_bare:.2f} | {warm / warm_bare:.1f}x |",
            flush=True,
        )


def _seconds(work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def failures(reference: Path, folder: Path) -> None:
    files = case(reference, folder, MILLION, 0)
    network, flows = wanplan.read_network(files[0]), pl.read_parquet(files[1])
    for tunnels in ("any", "disjoint:4"):
        before = wanplan.assign(network, flows, tunnels=tunnels)
        results = (
            wanplan.assign(network, flows, tunnels=tunnels, previous=before, fail=link)
            for link in network.links
        )
        seconds, gaps = zip(*((each.seconds["solve"], each.gap) for each in results), strict=True)
        print(
            f"{tunnels}, each of {len(seconds)} links: solve stage {median(seconds):.2f} s at the median, "
            f"{max(seconds):.2f} s at most; gap {median(gaps):.2%} and {max(gaps):.2%}",
            flush=True,
        )


def quality(reference: Path, folder: Path) -> None:
    check = reference_script(reference, "check.py")["assign"]
    print(
        "flows seed tunnels method share_of_demand share_of_optimum class_1_carried class_1_stretch gap peak"
    )
    for flows, seed in ((flows, seed) for flows in (MILLION, 10 * MILLION) for seed in range(4)):
        files = case(reference, folder, flows, seed)
        for tunnels, method in ((t, m) for t in ("any", "disjoint:4") for m in ("auto", "megate", "hash")):
            result = wanplan.assign(*files, tunnels=tunnels, method=method)
            figures = [result.classes["stretch"][0]]
            if method != "hash":  # it overloads links, which the checker refuses
                result.write(folder / "out", report=False)
                figures = [*check(folder, folder / "out").values(), result.gap][1:]
            shown = (
                f"{each:.5f}" for each in (result.carried / result.demand, *figures, result.max_utilization)
            )
            print(flows, seed, tunnels, method, *shown, flush=True)


if __name__ == "__main__":
    reference, parts = Path(sys.argv[1]), {each.__name__: each for each in (speed, failures, quality)}
    with TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or parts:
            parts[name](reference, Path(scratch))
