"""Many bookings as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wanplan.admission.booking import WHOLE, Booking
from wanplan.model.arrays import Bools, Floats, Ints, owners_of, starts_of, sum_by
from wanplan.model.paths import Paths, end_to_end


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Booking `b` has the legs from `first_leg[b]` on, and leg `l` the tunnels from `first_tunnel[l]` on."""

    bookings: Sequence[Booking]
    first_leg: Ints
    rate: Floats
    """Of each leg."""
    first_tunnel: Ints
    paths: Paths
    share: Floats
    """Of its leg's rate, that each tunnel has reserved."""

    @staticmethod
    def of(bookings: Sequence[Booking]) -> "Portfolio":
        corridors = [corridor for each in bookings for corridor in each.corridors]
        nothing = Paths(np.zeros(1, np.int64), np.zeros(0, np.uint16))
        return Portfolio(
            bookings,
            starts_of(np.array([len(each.corridors) for each in bookings], np.int64)),
            np.array([leg.rate for each in bookings for leg in each.request.legs], np.float64),
            starts_of(np.array([len(each) for each in corridors], np.int64)),
            end_to_end([nothing, *(each.paths for each in corridors)]),
            np.concatenate([np.zeros(0), *(shares for each in bookings for shares in each.shares)]),
        )

    @cached_property
    def leg(self) -> Ints:
        """Of each tunnel."""
        return owners_of(self.first_tunnel)

    @cached_property
    def owner(self) -> Ints:
        """The booking of each leg."""
        return owners_of(self.first_leg)

    @cached_property
    def _used(self) -> tuple[Ints, Paths]:
        return np.flatnonzero(self.share), self.paths.take(np.flatnonzero(self.share))

    def survives(self, down: Bools) -> Bools:
        """Which bookings still have their whole rate reserved while these arcs are down."""
        used, paths = self._used
        left = sum_by(self.leg[used], self.share[used] * ~paths.crossing(down), len(self.rate))
        return ~np.bincount(self.owner[left < WHOLE], minlength=len(self.bookings)).astype(bool)
