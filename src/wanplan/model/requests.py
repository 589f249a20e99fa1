"""A request for bandwidth at a stated availability."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Leg(NamedTuple):
    source: int
    target: int
    rate: float


@dataclass(frozen=True, eq=False)
class Request:
    name: str
    legs: tuple[Leg, ...]
    """For different pairs of different nodes, each with a positive rate."""
    availability: float
    """The least probability that all legs have their whole rate at once."""
    price: float
    refund: float = 1.0
    """The share of the price that goes back if the promise is broken."""
    start: float = -math.inf
    end: float = math.inf

    @property
    def rate(self) -> float:
        return sum(leg.rate for leg in self.legs)
