"""Time a study of every link's failure beside as many cold solves, and what the report adds to a plan.

python -m benchmarks.failures
"""

import logging
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import wanplan
from benchmarks.speed import LARGE, MEDIUM, whole_command, write_case


def main(folder: Path) -> None:
    logging.getLogger("wanplan").setLevel(logging.ERROR)
    files = write_case(folder, MEDIUM)
    network = wanplan.read_network(files[0])
    case = network, wanplan.read_demands(files[1], network)
    print(f"{MEDIUM}, {len(network.links)} links")
    print("| Objective | replan (s) | Cold solves (s) | Share | Their solve stage alone (s) | Share |")
    for objective in ("auto", "max-flow", "min-mlu"):
        wanplan.failures(*case, objective=objective, fail=network.links[0])  # loads the kernels
        cold = [wanplan.solve(*case, objective=objective, fail=link).seconds for link in network.links]
        whole = sum(each[stage] for each in cold for stage in ("tunnels", "solve", "verify"))
        solving = sum(each["solve"] for each in cold)
        studies = [wanplan.failures(*case, objective=objective).seconds for _ in range(3)]
        warm = median(each["plan"] + each["solve"] for each in studies)
        print(
            f"| {objective} | {warm:.1f} | {whole:.1f} | {warm / whole:.3f} | {solving:.1f} | "
            f"{warm / solving:.3f} |"
        )
    for response in ("ecmp", "rescale"):
        seconds = [wanplan.failures(*case, response=response).seconds for _ in range(3)]
        print(f"{response}: {median(each['plan'] + each['solve'] for each in seconds):.2f} s")

    files = write_case(folder, LARGE)
    runs = [(whole_command(files, "--no-report")[0], whole_command(files)[0]) for _ in range(5)]
    without, with_report = map(median, zip(*runs, strict=True))
    size = (folder / "out/report.html").stat().st_size / 1e6
    print(f"{LARGE}: {without:.2f} s without the report, {with_report:.2f} s with it, {size:.1f} MB")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
