"""The slots that are expected, as a few that each stand for many."""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, sum_by
from wanplan.model.peers import Timeline

HOUR, DAY, WEEK = 3600, 86_400, 7 * 86_400
MEMORY = 5 * WEEK


class Forecast(NamedTuple):
    rates: Floats
    """A row for each kind of slot, and a column for each PoP."""
    slots: Floats
    """How many there are of each kind."""
    is_known: bool = False
    """Whether these are the coming slots themselves, in their order."""

    @staticmethod
    def known(rates: Floats) -> "Forecast":
        return Forecast(rates, np.ones(len(rates)), is_known=True)


def remembered(past: Timeline) -> Timeline:
    return past.part(slice(int(np.searchsorted(past.seconds, past.seconds[-1] - MEMORY)), None))


def ending_before(history: Timeline, start: float) -> Timeline:
    """Moved by whole weeks, so that it ends within a week before this time."""
    return Timeline(
        history.seconds + (np.ceil((start - history.seconds[-1]) / WEEK) - 1) * WEEK, history.rates
    )


def from_the_past(past: Timeline, coming: Floats) -> Forecast:
    """Each coming slot is like the past ones at its hour of the week. A week of age halves their weight."""
    past = remembered(past)
    age, hours = past.seconds[-1] - past.seconds, len(np.unique(past.seconds // HOUR))
    cycle = next((each // HOUR for each in (WEEK, DAY) if hours >= 0.9 * each / HOUR), 1)
    hour, wanted = ((each // HOUR % cycle).astype(np.int64) for each in (past.seconds, coming))
    weight = 0.5 ** (age / WEEK)
    slots = weight * np.bincount(wanted, minlength=cycle)[hour] / sum_by(hour, weight, cycle)[hour]
    slots = slots if slots.any() else weight
    return Forecast(past.rates[slots > 0], slots[slots > 0] * len(coming) / slots.sum())
