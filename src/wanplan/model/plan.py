"""What a planner returns."""

from dataclasses import dataclass

from wanplan.model.arrays import Floats, Ints
from wanplan.model.choices import Objective
from wanplan.model.gap import gap_between
from wanplan.model.paths import Paths


@dataclass(frozen=True, eq=False)
class ClassPlan:
    """The paths that one class uses. `member` indexes the pairs of that class."""

    member: Ints
    paths: Paths
    rate: Floats
    value: float
    bound: float


@dataclass(frozen=True, eq=False)
class Plan:
    objective: Objective
    classes: tuple[ClassPlan, ...]
    """One for each class of the traffic, in its order."""
    price: Floats
    value: float
    bound: float

    @property
    def gap(self) -> float:
        """The largest gap of any class."""
        return max((gap_between(each.value, each.bound) for each in self.classes), default=0.0)
