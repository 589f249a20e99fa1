"""`egress` on the reference cases: bills by the checker, the commands' speed, and one slot of many flows.

python -m benchmarks.egress REFERENCE_DIR [bills|speed|slot]...
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import wanplan
from benchmarks.quality import reference_script
from benchmarks.speed import measured_command

MONTHS, SEEDS, FLOWS, PREFIXES, PROBED = {"3": "March", "4": "April"}, range(5, 8), 5_000_000, 500_000, 20_000
EGRESS = [sys.executable, "-m", "wanplan", "egress"]

_PEER = """
import polars as pl, sys
flows = pl.read_parquet(sys.argv[1])
flows.group_by("pop", "class").agg(pl.col("rate").sum())
flows.write_parquet(sys.argv[2])
"""


def case(reference: Path, folder: Path, month: str, seed: int) -> list[Path]:
    reference_script(reference, "cases.py")["egress"](month, folder, seed)
    return [folder / f"{name}.csv" for name in ("links", "peers", "traffic", "history")]


def bills(reference: Path, folder: Path) -> None:
    """Each bill over the checker's bound."""
    print("month seed our_bound known auto edgecross cascara default")
    for month, seed in ((month, seed) for month in MONTHS for seed in SEEDS):
        *files, history = case(reference, folder, month, seed)
        known = wanplan.egress.replay(*files, against="")
        played = wanplan.egress.replay(*files, history=history, against="edgecross,cascara,default")
        for result in (known, played):
            result.write(folder / "out", report=False)
            judged = reference_script(reference, "check.py")["egress"](folder, folder / "out")
            assert abs(judged["bill"] / result.bill - 1) < 1e-9
        figures = known.lower_bound, known.bill, *played.bills.values()
        print(MONTHS[month], seed, *(f"{each / judged['lower_bound']:.3f}" for each in figures), flush=True)


def speed(reference: Path, folder: Path) -> None:
    for month, name in MONTHS.items():
        *files, history = case(reference, folder, month, 0)
        for label, arguments in {
            "plan": ["plan", *files[:2], history],
            "plan, edgecross": ["plan", *files[:2], history, "--method", "edgecross"],
            "replay, known": ["replay", *files],
            "replay, from history": ["replay", *files, "--history", history],
        }.items():
            seconds, memory = measured_command([*EGRESS, *arguments, "--out", out := folder / arguments[0]])
            stages = json.loads((out / "summary.json").read_text())["seconds"]
            print(f"{name} {label}: {seconds:.0f} s, {memory:.0f} MB;", _stages(stages), flush=True)


def _stages(seconds: dict[str, float]) -> str:
    return ", ".join(f"{stage} {each:.2f}" for stage, each in seconds.items())


def synthetic_slot(peers: pl.DataFrame, traffic: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
    """The month's busiest slot as flows, with their routes and performance. The manual states the model."""
    random, pick = np.random.default_rng(0), np.random.default_rng(1).integers
    time = traffic.group_by("time").agg(pl.sum("rate")).top_k(1, by="rate")["time"][0]
    totals = traffic.filter(time=time).select("pop", total="rate")
    share = peers.join(totals, "pop", maintain_order="left").select(
        pl.col("total") * pl.col("capacity") / pl.sum("capacity").over("pop")
    )["total"]
    default = random.choice(len(peers), FLOWS, p=share / share.sum())
    service = random.choice(4, FLOWS, p=[0.01, 0.04, 0.35, 0.6])
    prefix = np.where(service < 2, pick(PROBED, size=FLOWS), pick(PREFIXES, size=FLOWS))
    names = pl.Series([f"{11 + (at >> 16)}.{at >> 8 & 255}.{at & 255}.0/24" for at in range(PREFIXES)])
    flows = peers[default].select("pop", "peer", prefix=names.gather(prefix))
    flows = flows.with_columns(pl.Series("class", service + 1), rate=random.lognormal(0, 2, FLOWS))
    flows = flows.join(totals, "pop", maintain_order="left")
    flows = flows.with_columns(pl.col("rate") * pl.col("total") / pl.sum("rate").over("pop")).drop("total")
    defaults = flows.filter(pl.col("class") < 3).select("peer", "prefix")
    others = pl.DataFrame(
        {
            "peer": peers["peer"].gather(pick(len(peers), size=20 * PROBED)),
            "prefix": pl.concat([names[:PROBED]] * 20),
        }
    )
    probes = pl.concat([defaults, others]).unique(maintain_order=True)
    distance = random.uniform(10, 60, PROBED)[probes["prefix"].cast(pl.Enum(names[:PROBED])).to_physical()]
    probes = probes.with_columns(latency=distance + random.exponential(10, len(probes)))
    is_transit = random.random(len(peers)) < 0.5
    own = flows.filter(~is_transit[default]).select("peer", "prefix").unique(maintain_order=True)
    routes = pl.concat([peers.filter(is_transit).select("peer", prefix=pl.lit("*")), own])
    return flows, routes, probes


def slot(reference: Path, folder: Path) -> None:
    """The plan is made in a first call. Each time is the fastest of three calls after it."""
    links, peers, traffic, history = case(reference, folder, "4", 0)
    flows, routes, probes = files = [folder / f"{name}.parquet" for name in ("flows", "routes", "probes")]
    for table, file in zip(synthetic_slot(pl.read_csv(peers), pl.read_csv(traffic)), files, strict=True):
        table.write_parquet(file)
    bare = min(measured_command([sys.executable, "-c", _PEER, flows, folder / "peer"])[0] for _ in range(3))
    for label, more in (
        ("flows", []),
        ("with routes and probes", ["--routes", routes, "--performance", probes]),
    ):
        shutil.rmtree(folder / "state", ignore_errors=True)
        command = [
            *EGRESS,
            "step",
            links,
            peers,
            flows,
            "--state",
            folder / "state",
            "--filter-threshold",
            "0",
        ]
        command += [*more, "--time", "2005-04-01", "--out", folder / "slot"]
        measured_command([*command, "--history", history])
        turns = []
        for _ in range(3):
            turns.append((*measured_command(command), json.loads((folder / "slot/summary.json").read_text())))
        seconds, memory, summary = min(turns, key=lambda turn: turn[0])
        print(f"{label}: {seconds:.1f} s, {seconds / bare:.1f}x polars, {memory:.0f} MB;", end=" ")
        print(_stages(summary["seconds"]), {key: summary[key] for key in ("unplaced", "moved", "sensitive")})


if __name__ == "__main__":
    parts = {each.__name__: each for each in (bills, speed, slot)}
    with TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or parts:
            parts[name](Path(sys.argv[1]), Path(scratch))
