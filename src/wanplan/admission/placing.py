"""Finding room for a request: on spare capacity, or by moving others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wanplan.admission.booking import Booking
from wanplan.admission.ledger import Ledger
from wanplan.admission.menus import Menus, booking_of, combinations_of
from wanplan.admission.program import Program, without_dust
from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.requests import Request
from wanplan.model.run import Run

_MOST_SOLVES = 12
_MOVE_COST = 0.3
"""In hops. Moving a booking costs this much on top of any capacity that it then takes more."""


def on_spare(request: Request, menus: Menus, spare: Floats, price: Floats) -> Booking | None:
    """The cheapest patterns that fit and together keep the promise, among the first few combinations."""
    spare, costs = np.maximum(spare, 0), []
    for leg, menu in zip(request.legs, menus, strict=True):
        fits = (menu.load <= spare[menu.corridor.arcs] / leg.rate).all(axis=1)
        costs.append(np.where(fits, (menu.load @ price[menu.corridor.arcs]).round(9) * leg.rate, np.inf))
    for choice in combinations_of(costs):
        booking = booking_of(request, menus, choice)
        arcs, load = booking.usage
        if (load <= spare[arcs] * (1 + 1e-12)).all() and booking.is_kept:
            return booking
    return None


@dataclass(frozen=True, eq=False)
class Moves:
    """The ways in which a booking could change, as columns: each is a leg's step to one pattern.

    With all at 0 it stays as it is, so the solver starts from the present state and needs few steps.
    """

    booking: Booking
    menus: Menus
    sizes: Ints
    """The number of columns of each leg."""
    cost: Floats
    column: Ints
    arc: Ints
    load: Floats

    @staticmethod
    def of(booking: Booking, menus: Menus) -> "Moves":
        parts, sizes = [], np.array([len(menu.patterns) for menu in menus])
        for leg, menu, now, first in zip(
            booking.request.legs, menus, booking.shares, starts_of(sizes), strict=False
        ):
            change = (menu.load - now @ menu.corridor.crossing).round(12) * leg.rate
            option, arc = np.nonzero(change)
            cost = np.maximum(change.sum(axis=1), 0) + _MOVE_COST * leg.rate
            parts.append((cost, first + option, menu.corridor.arcs[arc], change[option, arc]))
        return Moves(booking, menus, sizes, *map(np.concatenate, zip(*parts, strict=True)))

    def after(self, steps: Floats) -> Booking:
        legs = zip(self.booking.shares, self.menus, np.split(steps, np.cumsum(self.sizes)[:-1]), strict=True)
        shares = tuple(without_dust(now * (1 - own.sum()) + own @ menu.shares) for now, menu, own in legs)
        return replace(self.booking, shares=shares)


def making_room(
    request: Request, menus: Menus, movable: Sequence[Moves], ledger: Ledger, run: Run
) -> list[Booking] | None:
    """An LP mixes patterns. A mix is less reliable than its parts, so one that falls short loses a part.

    Returns the request's booking, and then those that moved.
    """
    program, everyone, first, legs = _program(request, menus, movable, ledger, run)
    program.put(program.rows(np.ones(len(menus)))[legs[: first[1]]], np.arange(first[1]), 1.0)
    for _ in range(_MOST_SOLVES):
        answer = program.solve(starts_near=True)
        if not answer.optimal:
            return None
        changed = _changed(everyone, first, answer.values)
        failing = [at for at, booking in changed.items() if not booking.is_kept]
        if not failing:
            return list(changed.values())
        for at in failing:
            _rule_out_a_part(program, everyone[at], first[at], answer.values, is_new=not at)
    return None


def most_that_fits(
    request: Request, menus: Menus, movable: Sequence[Moves], ledger: Ledger, run: Run
) -> float:
    """The largest share of the request for which some mix of patterns has room. The mix may fall short."""
    program, _, first, legs = _program(request, menus, movable, ledger, run)
    share, rows = program.columns(-1e4, 1.0), program.rows(0.0, np.zeros(len(menus)))
    program.put(rows[legs[: first[1]]], np.arange(first[1]), 1.0)
    program.put(rows, share, -1.0)
    return float(program.solve(starts_near=True).values[share[0]])


def _program(
    request: Request, menus: Menus, movable: Sequence[Moves], ledger: Ledger, run: Run
) -> tuple[Program, list[Moves], Ints, Ints]:
    """Also everyone's moves from the request's on, where their columns begin, and each column's leg."""
    corridors = tuple(menu.corridor for menu in menus)
    nothing = Booking(request, corridors, tuple(np.zeros(len(corridor)) for corridor in corridors))
    everyone, program = [Moves.of(nothing, menus), *movable], Program(ledger, run)
    sizes, cost, column, arc, load = (
        np.concatenate([getattr(each, name) for each in everyone])
        for name in ("sizes", "cost", "column", "arc", "load")
    )
    first = starts_of(np.array([len(each.cost) for each in everyone]))
    entries, legs = [len(each.arc) for each in everyone], np.repeat(np.arange(len(sizes)), sizes)
    slots = np.repeat([ledger.slots(each.booking.request) for each in everyone], entries, axis=0)
    program.put(program.rows(high=np.ones(len(sizes)))[legs], program.columns(cost / request.rate, 1.0), 1.0)
    program.use(column + np.repeat(first[:-1], entries), arc, load, slots[:, 0], slots[:, 1])
    return program, everyone, first, legs


def _changed(everyone: Sequence[Moves], first: Ints, values: Floats) -> dict[int, Booking]:
    owners = np.unique(np.searchsorted(first, np.flatnonzero(values > 1e-10), "right") - 1)
    return {at: everyone[at].after(values[first[at] : first[at + 1]]) for at in owners.tolist()}


def _rule_out_a_part(program: Program, moves: Moves, first: int, values: Floats, *, is_new: bool) -> None:
    """A new request loses its riskiest part. A standing one makes its move in whole, or not at all."""
    steps = values[first : first + len(moves.cost)]
    used = np.flatnonzero(steps > 1e-10)
    if is_new:
        risk = np.concatenate([menu.downtime for menu in moves.menus])[used]
        program.limit(first + used[(risk / np.sqrt(steps[used])).argmax()], 0.0)
        return
    partial = used[steps[used] < 1 - 1e-9]
    if len(partial) and steps[partial].max() >= 0.5:
        program.put(program.rows(1.0), first + partial[steps[partial].argmax()], 1.0)
    else:
        program.limit(first + (partial if len(partial) else used), 0.0)
