"""Gavel's max-min fairness and makespan as one LP, the greedy baseline, and the check of any answer."""

import numpy as np

from wanplan.flow.builder import Builder
from wanplan.flow.highs import minimize
from wanplan.model.arrays import Bools, Floats, sum_by
from wanplan.model.errors import PlanError
from wanplan.model.gpu_jobs import GpuJobs, TimeShares
from wanplan.model.run import Run
from wanplan.model.verify import SLACK, require

_FOR_THE_REST, _DUST, _TRIALS = 1e-4, 1e-9, 3
"""Once the least is at its most, a little weight on the mean keeps GPUs from idling."""


def level_up(jobs: GpuJobs, target: Floats, run: Run, *, space_sharing: bool) -> TimeShares:
    """The highest share of its target throughput that every job can have."""
    options = TimeShares.of_matrix((jobs.alone[jobs.kind] > 0).astype(np.float64))
    if space_sharing:
        options = TimeShares.joined([options, _pairs(jobs)])
    job, option, speed = options.members(jobs)
    level_if_even = min(
        jobs.count.sum() / (jobs.gpus * target / jobs.usual).sum(), (jobs.usual / target).min()
    )
    # In these units, the level is about 1.
    gain = speed / (target * level_if_even)[job]
    builder = Builder()
    shares = builder.columns(-_FOR_THE_REST * sum_by(option, speed / jobs.usual[job], len(options.job)))
    reaches = builder.rows(np.zeros(len(jobs)))
    builder.put(reaches[job], shares[option], gain)
    builder.put(reaches, builder.columns(-float(len(jobs))), -1.0)
    builder.put(builder.rows(high=np.ones(len(jobs)))[job], shares[option], 1.0)
    builder.put(builder.rows(high=jobs.count)[options.type], shares, jobs.gpus[options.job])
    if not (answer := minimize(builder.program(), run)).optimal:
        raise PlanError("Its LP was not solved in time. Use more --parts, or a higher --time-limit.")
    used = np.flatnonzero(answer.values[shares] > _DUST)
    return TimeShares(
        options.job[used], options.other[used], options.type[used], answer.values[used].round(12)
    )


def gandiva(jobs: GpuJobs, random: np.random.Generator, *, space_sharing: bool) -> TimeShares:
    """Where GPUs are short, it tries random pairs and keeps those that gain.

    All get equal time on all types.
    """
    single, first, second = np.arange(len(jobs)), np.zeros(0, np.int64), np.zeros(0, np.int64)
    pays = np.asarray(_pays(jobs)[..., jobs.count > 0].all(axis=2))
    for _ in range(_TRIALS * space_sharing):
        one, other = random.permutation(single)[: len(single) // 2 * 2].reshape(2, -1)
        kept = np.flatnonzero(pays[jobs.kind[one], jobs.kind[other]])
        short = jobs.gpus[single].sum() + jobs.gpus[first].sum() - jobs.count.sum()
        kept = kept[jobs.gpus[one[kept]].cumsum() - jobs.gpus[one[kept]] < short]
        first, second = np.append(first, one[kept]), np.append(second, other[kept])
        single = np.setdiff1d(single, np.append(first, second))
    job, other = np.append(single, first), np.append(np.full(len(single), -1), second)
    time = min(1.0, jobs.count.sum() / jobs.gpus[job].sum())
    unit, _, kind, share = TimeShares.of_matrix(
        time * jobs.count / jobs.count.sum() * (jobs.alone[jobs.kind[job]] > 0)
    )
    return TimeShares(job[unit], other[unit], kind, share)


def verified(jobs: GpuJobs, shares: TimeShares) -> tuple[Floats, Floats]:
    """Raise `PlanError` unless the whole cluster can keep to it.

    Returns each job's throughput and each type's use.
    """
    job, row, speed = shares.members(jobs)
    paired = shares.other >= 0
    used = sum_by(shares.type, shares.share * jobs.gpus[shares.job], len(jobs.count))
    require((shares.share > 0).all() and (speed > 0).all(), "a job is given what it cannot use")
    require((shares.job != shares.other).all(), "a job shares with itself")
    require((jobs.gpus[shares.job] == jobs.gpus[shares.other])[paired].all(), "jobs of two sizes share GPUs")
    require(
        (sum_by(job, shares.share[row], len(jobs)) <= 1 + SLACK).all(), "a job has more than all its time"
    )
    require((used <= jobs.count * (1 + SLACK)).all(), "more GPUs are given than there are")
    return sum_by(job, shares.share[row] * speed, len(jobs)), used


def pair_count(jobs: GpuJobs) -> float:
    """About how many variables space sharing adds."""
    of_kind = np.bincount(jobs.kind, minlength=len(jobs.alone)).astype(np.float64)
    return float(of_kind @ _pays(jobs).sum(axis=2) @ of_kind / 2)


def _pays(jobs: GpuJobs) -> Bools:
    """By both kinds and the type. Any other pair does better by taking turns."""
    kept = np.divide(
        jobs.beside, jobs.alone[:, None], out=np.zeros(jobs.beside.shape), where=jobs.alone[:, None] > 0
    )
    pays: Bools = (kept + kept.transpose(1, 0, 2) > 1) & (kept > 0) & (kept.transpose(1, 0, 2) > 0)
    return pays


def _pairs(jobs: GpuJobs) -> TimeShares:
    pays = _pays(jobs)
    able = np.flatnonzero(pays[jobs.kind].any(axis=(1, 2)))
    one, other = (able[each] for each in np.triu_indices(len(able), 1))
    pair, kind = np.nonzero(pays[jobs.kind[one], jobs.kind[other]])
    return TimeShares(one[pair], other[pair], kind, np.ones(len(pair)))
