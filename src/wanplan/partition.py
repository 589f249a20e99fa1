"""POP for any allocation problem, and the `wanplan partition` commands. The names in `__all__` are public."""

from wanplan.api.partition.any_problem import Joined, solve
from wanplan.api.partition.gpus import GpuAllocation, gpus
from wanplan.api.partition.shards import ShardPlacement, shards

__all__ = ["GpuAllocation", "Joined", "ShardPlacement", "gpus", "shards", "solve"]
