"""What a class of flows wants from its tunnels. Free of heavy imports, as the command line needs it."""

import math
import re
from dataclasses import dataclass
from numbers import Real

from wanplan.model.choices import Preference, check_choice
from wanplan.model.errors import InputError
from wanplan.model.units import parse_availability, parse_latency

_EXAMPLE = "Write it as in 1=latency,max_latency=40ms,min_availability=99.9%, with one --policy a class."


@dataclass(frozen=True)
class Policy:
    """Which tunnels a class of flows prefers, and which it may not take.

    `prefer` is the lowest `latency`, the highest `availability`, the lowest `cost`, or the fewest `hops`. By
    default it is latency where every link states one, and else hops.

    >>> import wanplan
    >>> wanplan.Policy("cost", min_availability=99.5)
    Policy(prefer='cost', max_latency=None, min_availability=0.995)
    """

    prefer: Preference | None = None
    max_latency: float | None = None
    """In ms, one way."""
    min_availability: float | None = None
    """A probability, or a percentage where it is over 1."""

    def __post_init__(self) -> None:
        if self.prefer is not None:
            check_choice("preference", self.prefer, Preference)
        if self.max_latency is not None:
            object.__setattr__(self, "max_latency", parse_latency(self.max_latency, "The latency limit"))
        if self.min_availability is not None:
            least = parse_availability(self.min_availability, "The availability limit")
            object.__setattr__(self, "min_availability", least)


def is_policy_text(text: object) -> bool:
    return isinstance(text, str) and re.match(r"\s*\d+\s*[=:]", text) is not None


def parse_class_policy(text: str) -> tuple[int, Policy]:
    """From `CLASS=POLICY`."""
    number, policy = re.split("[=:]", text, maxsplit=1)
    return class_number(number), parse_policy(policy)


def class_number(number: object) -> int:
    if isinstance(number, str) and re.fullmatch(r"\s*\d{1,18}\s*", number):
        return int(number)
    if isinstance(number, Real) and math.isfinite(number) and float(number).is_integer():
        return int(float(number))
    raise InputError(f"A policy is for a class number, not for {number!r}. {_EXAMPLE}")


def parse_policy(text: str) -> Policy:
    """From a preference and limits, joined by commas."""
    fields = {}
    for part in text.split(","):
        name, _, value = part.rpartition("=")
        name = name.strip().lower().replace("-", "_") or "prefer"
        if name not in ("prefer", "max_latency", "min_availability") or name in fields:
            raise InputError(f"Cannot read {part.strip()!r} in the policy {text!r}. {_EXAMPLE}")
        fields[name] = value.strip().lower()
    return Policy(**fields)  # type: ignore[arg-type]  # it checks and converts the text
