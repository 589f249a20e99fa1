"""Proportional fairness by a primal-dual interior-point method.

Jobs are tied together only by the few types of GPU, so each Newton step is a small system for every job, and
one more for the types' prices.
"""

import numpy as np

from wanplan.model.arrays import Floats
from wanplan.model.errors import PlanError
from wanplan.model.gpu_jobs import GpuJobs, TimeShares
from wanplan.model.run import Run

_GAP, _MOST_STEPS, _CENTRING, _TO_THE_EDGE, _DUST = 1e-7, 200, 0.2, 0.99, 1e-6
"""The gap is in the weighted mean of the logarithms, so it is a share of the throughputs' geometric mean."""


def proportionally_fair(jobs: GpuJobs, run: Run) -> TimeShares:
    """Maximises the weighted sum of the logarithms of the throughputs."""
    types = np.flatnonzero(jobs.count)
    speed, count = jobs.alone[jobs.kind][:, types] / jobs.usual[:, None], jobs.count[types]
    weight, gpus = (jobs.weight / jobs.weight.mean())[:, None], jobs.gpus[:, None]
    share = np.tile(0.5 * count / max(count.sum(), gpus.sum()), (len(jobs), 1))
    slacks = [share, 1 - share.sum(axis=1, keepdims=True), count - (gpus * share).sum(axis=0)]
    duals = [1 / each for each in slacks]
    for _ in range(_MOST_STEPS):
        share, idle, spare = slacks
        slope = speed / (speed * share).sum(axis=1, keepdims=True)
        gap = sum(float((slack * dual).sum()) for slack, dual in zip(slacks, duals, strict=True))
        unmet = np.abs((weight * slope + duals[0] - duals[1] - gpus * duals[2]) * share).sum()
        if gap + unmet < _GAP * len(jobs):
            shares = np.zeros((len(jobs), len(jobs.count)))
            shares[:, types] = share * (slope * share > _DUST)
            return TimeShares.of_matrix(shares)
        if run.must_stop:
            break
        aim = _CENTRING * max(gap, 0.1 * unmet) / sum(each.size for each in slacks)
        curve = weight[..., None] * slope[:, :, None] * slope[:, None] + (duals[1] / idle)[..., None]
        curve[:, np.arange(len(types)), np.arange(len(types))] += duals[0] / share
        inverse, pull = np.linalg.inv(curve), weight * slope + aim / share - aim / idle - gpus * duals[2]
        free = np.einsum("jab,jb->ja", inverse, pull)
        schur = np.einsum("j,jab->ab", jobs.gpus**2, inverse) + np.diag(spare / duals[2])
        dearer = np.linalg.solve(schur, (gpus * free).sum(axis=0) + aim / duals[2] - spare)
        step = free - gpus * (inverse @ dearer)
        moves = [step, -step.sum(axis=1, keepdims=True), -(gpus * step).sum(axis=0)]
        turns = [
            (aim - dual * move) / slack - dual
            for slack, dual, move in zip(slacks[:2], duals, moves, strict=False)
        ]
        length = _longest([*slacks, *duals], [*moves, *turns, dearer])
        slacks = [each + length * move for each, move in zip(slacks, moves, strict=True)]
        duals = [each + length * turn for each, turn in zip(duals, [*turns, dearer], strict=True)]
    raise PlanError(
        "Proportional fairness was not reached in time. Use more --parts, or a higher --time-limit."
    )


def _longest(values: list[Floats], changes: list[Floats]) -> float:
    """The step that keeps them all positive."""
    steepest = max(float((-change / value).max()) for value, change in zip(values, changes, strict=True))
    return _TO_THE_EDGE / max(steepest, _TO_THE_EDGE)
