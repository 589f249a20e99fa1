"""`sla` on the reference cases: revenue by the checker, the MILP, decision times, backups and a simulation.

python -m benchmarks.sla REFERENCE_DIR [revenue|exact|decisions|recovery|simulation]...
"""

import sys
from itertools import product
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import polars as pl

import wanplan
from benchmarks.quality import reference_script
from wanplan.admission.desk import Cause

NETWORKS, SEEDS = ("AttMpls", "BtNorthAmerica", "Surfnet"), range(10, 15)
BARE = {"offers": False, "recovery": "none"}


def case(reference: Path, folder: Path, network: str, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    reference_script(reference, "cases.py")["sla"](network, folder, seed)
    return pl.read_csv(folder / "links.csv"), pl.read_csv(folder / "requests.csv")


def revenue(reference: Path, folder: Path) -> None:
    variants = {
        "fixed": {},
        "auto": {},
        "auto, no prices": {"outlook": 0},
        "tedat": {},
        "ffc": {},
        "teavar": {},
    }
    variants |= {f"{name}, admitted exactly": {"criterion": "exact"} for name in ("ffc", "teavar")}
    rows = []
    for network, seed in ((network, seed) for network in NETWORKS for seed in SEEDS):
        given = case(reference, folder, network, seed)
        for name, options in variants.items():
            result = wanplan.sla.plan(*given, method=name.partition(",")[0], **BARE, **options)
            if not name.startswith(("ffc", "teavar")):
                result.write(folder / "out", report=False)
                reference_script(reference, "check.py")["sla"](folder, folder / "out")
            rows.append((network, seed, name, result.admitted, result.summary["met"], result.revenue))
    table = pl.DataFrame(rows, ["network", "seed", "method", "admitted", "met", "revenue"], orient="row")
    table = table.with_columns(ratio=pl.col("revenue") / pl.first("revenue").over("network", "seed"))
    figures = (
        pl.mean("admitted", "met", "ratio"),
        pl.min("ratio").alias("least"),
        pl.max("ratio").alias("most"),
    )
    print(table.group_by("network", "method", maintain_order=True).agg(figures).write_csv(float_precision=3))


def exact(reference: Path, folder: Path) -> None:
    """The first few requests, on narrower links. Link prices begin with the 50th."""
    wanplan.sla.plan(*case(reference, folder, NETWORKS[0], 0), **BARE)  # loads the kernels
    for (count, share), network in product(((40, 0.25), (50, 0.5)), NETWORKS):
        results = {"auto": [], "exact": []}
        for seed in SEEDS[:3]:
            links, requests = case(reference, folder, network, seed)
            links.with_columns(pl.col("capacity") * share).write_csv(folder / "links.csv")
            for method, own in results.items():
                own.append(wanplan.sla.plan(folder / "links.csv", requests[:count], method=method, **BARE))
                own[-1].write(folder / "out", report=False)
                reference_script(reference, "check.py")["sla"](folder, folder / "out")
        ours, best = ([sum(figure(each) for each in own) for figure in _FIGURES] for own in results.values())
        print(f"{count} on {network}: admitted, seconds, undecided {ours} against {best}:", end=" ")
        print(f"{best[1] / ours[1]:.0f}x", flush=True)


_FIGURES = (
    lambda result: result.admitted,
    lambda result: round(result.seconds["solve"], 2),
    lambda result: result.summary["refused"].get(Cause.UNDECIDED.value, 0),
)


def decisions(reference: Path, folder: Path) -> None:
    """Links of twice the capacity and three times the requests, so that over 400 stand on a full network."""
    links, _ = case(reference, folder, "AttMpls", SEEDS[0])
    requests = pl.concat(case(reference, folder, "AttMpls", seed)[1] for seed in SEEDS[:3])
    given = links.with_columns(pl.col("capacity") * 2), requests.drop("request").with_row_index("request")
    for outlook in (250, 0):
        result = wanplan.sla.plan(*given, outlook=outlook, **BARE)
        late = result.decisions.filter(pl.col("admitted").cum_sum() > 400)["decision_ms"]
        print(f"outlook {outlook}, {len(late)} decisions with 400 to {result.admitted} standing:", end=" ")
        print(f"median {late.median():.1f} ms, mean {late.mean():.1f} ms, most {late.max():.0f} ms")
    result = wanplan.sla.plan(*case(reference, folder, "AttMpls", SEEDS[0]), recovery="none")
    print(f"the offers of a refusal: {1000 * result.seconds['offers'] / (400 - result.admitted):.0f} ms")


def recovery(reference: Path, folder: Path) -> None:
    for network in NETWORKS:
        given = case(reference, folder, network, SEEDS[0])
        results = {
            kind: wanplan.sla.plan(*given, offers=False, recovery=kind)
            for kind in ("exact", "greedy", "safe")
        }
        for kind, result in results.items():
            share = result.recovery["revenue"] / results["exact"].recovery["bound"]
            print(f"{network} {kind}: of the bound {median(share):.4f}, least {share.min():.4f},", end=" ")
            print(f"{result.seconds['recovery']:.2f} s", flush=True)


def simulation(reference: Path, folder: Path) -> None:
    links, _ = case(reference, folder, "AttMpls", SEEDS[0])
    played = wanplan.sla.simulate(links, duration="120d", interval="4h", holding="40d", runs=50, seed=1)
    print(played, played.methods["sold"].to_list(), played.methods["seconds"].to_list())


if __name__ == "__main__":
    parts = {each.__name__: each for each in (revenue, exact, decisions, recovery, simulation)}
    with TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or parts:
            parts[name](Path(sys.argv[1]), Path(scratch))
