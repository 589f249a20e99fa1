"""The options of single methods. Free of heavy imports, as the command line needs them."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypedDict

from wanplan.model.choices import Clustering, Partitioning, Solver

ClusterSource = Clustering | str | os.PathLike[str] | Mapping[str, Hashable]


class MethodOptions(TypedDict, total=False):
    """The keyword arguments that tune a method. Each is ignored by the other methods."""

    parts: int
    partitioning: Partitioning
    split: float
    inner: Solver
    cluster_count: int | None
    clustering: ClusterSource
    iterations: int
    epsilon: float
    fairness_step: float
    common_availability: float | str
    default_failure_probability: float | str | None


@dataclass(frozen=True)
class Tuning:
    parts: int = 16
    partitioning: Partitioning = "random"
    split: float = 0.0
    inner: Solver = "auto"
    cluster_count: int | None = None
    clustering: Clustering | tuple[int, ...] = "modularity"
    """A way to find the clusters, or each node's."""
    iterations: int = 10
    epsilon: float = 0.2
    fairness_step: float = 0.05
    common_availability: float = 0.99
    default_failure_probability: float | None = None
