"""`reroute` on the reference cases, through the checker.

python -m benchmarks.reroute REFERENCE_DIR [quality|moves|sketch]...
"""

import sys
import time
import timeit
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import wanplan
from benchmarks.quality import reference_script
from wanplan.matrices.space_saving import KEY_WORDS, Sketch, count

NETWORKS, SEEDS = ("1221", "1239", "1755", "3257", "3967", "6461"), range(5)
UPDATES = 10_000_000


def judged(reference: Path, folder: Path, **options) -> dict:
    began = time.perf_counter()
    result = wanplan.reroute(folder / "links.csv", folder / "flows.csv", **options)
    seconds = time.perf_counter() - began - result.seconds["compile"]
    result.write(folder / "out", report=False)
    verdict = reference_script(reference, "check.py")["reroute"](folder, folder / "out")
    own, best = result.summary, verdict["max_utilization"] / verdict["ratio_to_splittable"]
    return verdict | {
        "ecmp": own["ecmp_max_utilization"] / best,
        "moved": own["moved"] / own["flows"],
        "of_hops": verdict["weight_changes"] / verdict["hops"],
        "of_moved_hops": own["moved_weight_changes"] / max(own["moved_hops"], 1),
        "fewest": own["changes_are_fewest"],
        "seconds": seconds,
    }


def quality(reference: Path, folder: Path) -> None:
    rows = []
    for network, seed in ((network, seed) for network in NETWORKS for seed in SEEDS):
        reference_script(reference, "cases.py")["reroute"](network, folder, seed)
        for method in ("auto", "lfra"):
            rows.append({"network": network, "method": method} | judged(reference, folder, method=method))
    figures = pl.col("ratio_to_splittable", "of_hops", "of_moved_hops")
    spread = figures.median(), figures.max().name.suffix("_max"), pl.median("ecmp", "moved", "seconds")
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, float_precision=3):
        for keys in (["network", "method"], ["method"]):
            print(pl.DataFrame(rows).group_by(keys, maintain_order=True).agg(*spread, pl.mean("fewest")))


def moves(reference: Path, folder: Path) -> None:
    """The median ratio over the networks, by the cap on moves."""
    ratios = {most: [] for most in (0, 5, 10, 20, 40)}
    for network in NETWORKS:
        reference_script(reference, "cases.py")["reroute"](network, folder, 0)
        for most, own in ratios.items():
            own.append(wanplan.reroute(folder / "links.csv", folder / "flows.csv", max_moves=most).ratio)
    print({most: round(float(np.median(own)), 3) for most, own in ratios.items()})


def sketch(reference: Path, _: Path) -> None:
    """Updates a second beside an exact count, and the captures' top ten in one pass."""
    random = np.random.default_rng(0)
    for label, flow in {
        "Zipf 1.1": random.zipf(1.1, UPDATES) % 1_000_000,
        "uniform": random.integers(1_000_000, size=UPDATES),
    }.items():
        keys, sizes = (
            random.integers(1 << 62, size=(1_000_000, KEY_WORDS))[flow],
            random.uniform(40, 1500, UPDATES),
        )
        ours = min(timeit.repeat(lambda: count(Sketch.empty(4096), keys, sizes), number=1, repeat=4))  # noqa: B023
        frame = pl.DataFrame(keys, orient="row").with_columns(size=sizes)
        exact = min(timeit.repeat(lambda: frame.group_by(pl.exclude("size")).sum(), number=1, repeat=3))  # noqa: B023
        print(f"{label}: {UPDATES / ours / 1e6:.1f} million a second, {exact / ours:.1f}x polars' exact sums")
    for file in sorted((reference.parent / "data/pcap").glob("*.pcap*")):
        whole = wanplan.traffic.top(file, count=10**6).flows
        exact, counters = (
            dict(whole["flow", "rate"].rows()),
            min(max(len(whole) * 3 // 4, 10), len(whole) - 1),
        )
        for recount in (False, True):
            found = wanplan.traffic.top(file, counters=counters, recount=recount).flows
            errors = [1 - rate / exact[flow] for flow, rate in found["flow", "rate"].rows()]
            errors += (1 - found["rate"] / whole["rate"][: len(found)]).to_list()
            print(
                f"{file.name}, {len(whole)} flows, {counters} counters, recount {recount}: {max(errors):.2%}"
            )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (quality, moves, sketch)}
    with TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or parts:
            parts[name](Path(sys.argv[1]), Path(scratch))
