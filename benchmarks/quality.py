"""Solve the published NCFlow/POP instances, and judge the written files with the reference checker.

python -m benchmarks.quality REFERENCE_DIR
"""

import csv
import runpy
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import wanplan

TARGETS = {"max-flow": 0.995, "concurrent": 0.998}
_RUNS = (
    ("max-flow", "disjoint:4", "carried", "lp_flow"),
    ("concurrent", "any", "least_share", "lp_concurrent"),
)


@cache
def reference_script(reference: Path, name: str) -> dict:
    return runpy.run_path(str(reference / name))


def published(reference: Path) -> list[dict]:
    return list(csv.DictReader((reference / "published.csv").read_text().splitlines()))


def judge(reference: Path, row: dict) -> list[dict]:
    """For each objective: the gap, and the checker's figure as a share of the published optimum."""
    results = []
    with TemporaryDirectory() as folder:
        case = Path(folder)
        reference_script(reference, "cases.py")["solve"](row["case"], case, 0)
        for objective, tunnels, figure, column in _RUNS:
            plan = wanplan.solve(
                case / "links.csv", case / "demands.csv", objective=objective, tunnels=tunnels
            )
            plan.write(case / "out", report=False)
            checked = reference_script(reference, "check.py")["solve"](case, case / "out")
            share = float(checked[figure]) / float(row[column]) if row[column] else None
            results.append(
                {
                    "case": row["case"],
                    "objective": objective,
                    "gap": plan.gap,
                    "share": share,
                    "seconds": plan.seconds["solve"],
                }
            )
    return results


def main(reference: Path) -> None:
    results = []
    for row in published(reference):
        for result in judge(reference, row):
            print(*result.values(), file=sys.stderr)
            results.append(result)
    share, target = pl.col("share"), pl.col("objective").replace_strict(TARGETS)
    table = (
        pl.DataFrame(results)
        .group_by("objective", maintain_order=True)
        .agg(
            cases=pl.len(),
            worst_gap=pl.col("gap").max(),
            least_share=share.min(),
            median_share=share.median(),
            under_target=(share < target).sum(),
            most_seconds=pl.col("seconds").max(),
        )
    )
    print(table.write_csv(float_precision=5))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
