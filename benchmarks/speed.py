"""Time wanplan beside HiGHS and PDLP on the same tunnels, and show how it grows with the network.

python -m benchmarks.speed PDLP_PYTHON

With WANPLAN_DATA set, the cases are the published Cogentco and Kdl ones; otherwise topohub networks.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

import wanplan
from benchmarks.cases import gravity_case
from benchmarks.quality import reference_script
from wanplan.model.compiled import Threads, available_threads
from wanplan.model.traffic import Traffic
from wanplan.tunneling.rules import Rule, arc_lengths

DATA = Path(os.environ["WANPLAN_DATA"]) if os.environ.get("WANPLAN_DATA") else None
MEDIUM = "Cogentco-gravity-64-1229219359" if DATA else "gabriel/150/0"
LARGE = "Kdl-gravity-64-1022240448" if DATA else "gabriel/500/0"

# A child starts with its parent's peak memory, so a small process stands between us and the command.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def write_case(folder: Path, network: str | wanplan.Network) -> tuple[Path, Path]:
    files = folder / "links.csv", folder / "demands.csv"
    if isinstance(network, str) and "-gravity-" in network:
        reference_script(DATA.parent / "reference", "cases.py")["solve"](network, folder, 0)
    else:
        for table, file in zip(gravity_case(network), files, strict=True):
            table.write_csv(file)
    return files


def solve_seconds(files: tuple[Path, Path], objective: str) -> float:
    plans = [wanplan.solve(*files, objective=objective, seed=seed).summary for seed in range(5)]
    seconds, gap = median(plan["seconds"]["solve"] for plan in plans), max(plan["gap"] for plan in plans)
    print(f"  wanplan {objective}: {seconds:.3f} s, value {plans[0]['value']:.6g}, gap at most {gap:.3%}")
    return seconds


def peer_seconds(python: str, peer: str, files: tuple[Path, Path]) -> float:
    network = wanplan.read_network(files[0])
    traffic, arcs = Traffic.of(wanplan.read_demands(files[1], network)), len(network.arcs)
    with Threads() as threads:
        tunnels = Rule("disjoint", 4).find(
            network, arc_lengths(network, "hops"), traffic.source, traffic.target, threads
        )
    paths, program = tunnels.paths, files[0].with_name("program.npz")
    np.savez(
        program,
        rows=np.insert(paths.arcs.astype(np.int32), paths.start[1:], arcs + tunnels.pair),
        start=paths.start + np.arange(len(paths) + 1),
        limit=np.concatenate([network.capacity[network.arcs.link], traffic.classes[0].demand]),
        arcs=arcs,
    )
    command = [python, Path(__file__).with_name("peer.py"), peer, program, str(available_threads())]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
    print(f"  {peer}: {result['seconds']:.1f} s, value {result['carried']:.6g}, peak {result['peak']:.2%}")
    return result["seconds"]


def measured_command(command: list, **environment: str) -> tuple[float, float]:
    """Wall seconds and peak megabytes."""
    began = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _MEASURE, *command], env=os.environ | environment)
    return time.perf_counter() - began, int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def whole_command(files: tuple[Path, Path], *options: str, **environment: str) -> tuple[float, float, dict]:
    """Wall seconds, peak megabytes and the summary of one run from files to files."""
    out = files[0].with_name("out")
    command = [sys.executable, "-m", "wanplan", "solve", *files, "--objective", "max-flow", "--out", out]
    measured = measured_command([*command, *options], **environment)
    return *measured, json.loads((out / "summary.json").read_text())


def main(pdlp_python: str, folder: Path) -> None:
    print(MEDIUM)
    files = write_case(folder, MEDIUM)
    ours = solve_seconds(files, "max-flow")
    print(f"  speed-up over HiGHS: {peer_seconds(sys.executable, 'highs', files) / ours:.0f}x")
    first_run = whole_command(files, NUMBA_CACHE_DIR=str(folder / "empty-cache"))[2]
    print(f"  compiling, once: {first_run['seconds']['compile']:.0f} s")

    print(LARGE)
    files = write_case(folder, LARGE)
    ours = solve_seconds(files, "max-flow")
    for objective in ("min-mlu", "concurrent"):
        print(f"    {solve_seconds(files, objective) / ours:.2f}x the time of max-flow")
    wall, megabytes, _ = sorted((whole_command(files) for _ in range(3)), key=lambda run: run[0])[1]
    print(f"  whole command: {wall:.2f} s, {megabytes:.0f} MB")
    theirs = peer_seconds(pdlp_python, "pdlp", files)
    print(f"  speed-up over PDLP: {theirs / ours:.0f}x, whole command {theirs / wall:.0f}x")

    print("| Network | Nodes | Tunnels (s) | Solve (s) | Command (s) | Memory (MB) | Gap |")
    names = [f"topohub:gabriel/{nodes}/0" for nodes in (100, 250, 500)]
    for name in names + ([DATA / f"nodelink/teal/{name}.json" for name in ("Kdl", "ASN2k")] if DATA else []):
        network = wanplan.read_network(name, default_capacity=1000)
        wall, megabytes, summary = whole_command(write_case(folder, network))
        stages = " | ".join(f"{summary['seconds'][stage]:.2f}" for stage in ("tunnels", "solve"))
        label = name.stem if isinstance(name, Path) else name
        totals = f"{wall:.1f} | {megabytes:.0f} | {summary['gap']:.3%}"
        print(f"| {label} | {len(network.nodes)} | {stages} | {totals} |")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
