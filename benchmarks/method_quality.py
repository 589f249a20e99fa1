"""Set POP, NCFlow and CSPF beside their published results, judged from files by the reference checker.

python -m benchmarks.method_quality REFERENCE_DIR

Of the Kdl cases, only those with gravity traffic are run.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import wanplan
from benchmarks.quality import published, reference_script

RUNS = {
    "pop16_flow": {"method": "pop"},
    "pop16_split_flow": {"method": "pop", "split": 0.75},
    "ncflow_flow": {"method": "ncflow"},
    "cspf_flow": {"method": "cspf"},
}


def judge(reference: Path, row: dict, case: Path) -> list[dict]:
    """Ours and theirs as shares of the published optimum, wherever they have a figure."""
    reference_script(reference, "cases.py")["solve"](row["case"], case, 0)
    results, best = [], float(row["lp_flow"])
    for column in filter(row.get, RUNS):
        plan = wanplan.solve(case / "links.csv", case / "demands.csv", objective="max-flow", **RUNS[column])
        plan.write(case / "out", report=False)
        carried = float(reference_script(reference, "check.py")["solve"](case, case / "out")["carried"])
        results.append({"method": column, "ours": carried / best, "theirs": float(row[column]) / best})
        print(row["case"], *results[-1].values(), file=sys.stderr)
    return results


def main(reference: Path, case: Path) -> None:
    rows = [row for row in published(reference) if "Kdl" not in row["case"] or "gravity" in row["case"]]
    table = pl.DataFrame([result for row in rows for result in judge(reference, row, case)])
    both, lead = pl.col("ours", "theirs"), pl.col("ours") - pl.col("theirs")
    summary = table.group_by("method", maintain_order=True).agg(
        pl.len(),
        both.median().name.suffix("_median"),
        both.min().name.suffix("_worst"),
        least_lead=lead.min(),
        median_lead=lead.median(),
        most_lead=lead.max(),
        within_a_point=(lead.abs() <= 0.01).sum(),
        within_two=(lead.abs() <= 0.02).sum(),
    )
    print(summary.write_csv(float_precision=4))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
