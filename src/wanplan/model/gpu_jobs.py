"""Training jobs on a cluster of several types of GPU, as in Gavel (Narayanan et al., OSDI 2020)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class GpuJobs:
    kind: Ints
    """Each job's model at its number of GPUs."""
    gpus: Floats
    weight: Floats
    steps: Floats
    """That it has left."""
    alone: Floats
    """Steps a second, by kind and type of GPU."""
    beside: Floats
    """The same, by kind, the kind that it shares its GPUs with, and type. 0 where they cannot."""
    count: Floats
    """Of each type."""

    def __len__(self) -> int:
        return len(self.kind)

    def part(self, jobs: Ints, portion: float) -> "GpuJobs":
        own = {name: getattr(self, name)[jobs] for name in ("kind", "gpus", "weight", "steps")}
        return replace(self, **own, count=self.count * portion)

    @property
    def usual(self) -> Floats:
        """Each job's throughput if it ran all the time, on each type in proportion to their numbers."""
        rates: Floats = (self.alone @ (self.count / self.count.sum()))[self.kind]
        return rates


class TimeShares(NamedTuple):
    """Each row is a share of the time that a job runs on a type, alone or beside another."""

    job: Ints
    other: Ints
    """-1 for none."""
    type: Ints
    share: Floats

    @staticmethod
    def of_matrix(shares: Floats) -> "TimeShares":
        job, kind = np.nonzero(shares)
        return TimeShares(job, np.full(len(job), -1), kind, shares[job, kind])

    @staticmethod
    def joined(tables: "list[TimeShares]") -> "TimeShares":
        return TimeShares._make(np.concatenate(columns) for columns in zip(*tables, strict=True))

    def members(self, jobs: GpuJobs) -> tuple[Ints, Ints, Floats]:
        """For each job in each row: the job, the row, and its steps a second there."""
        paired, (own, other) = np.flatnonzero(self.other >= 0), (jobs.kind[each] for each in self[:2])
        first = np.where(self.other >= 0, jobs.beside[own, other, self.type], jobs.alone[own, self.type])
        second = jobs.beside[other[paired], own[paired], self.type[paired]]
        return (
            np.append(self.job, self.other[paired]),
            np.append(np.arange(len(own)), paired),
            np.append(first, second),
        )
