"""The table of admission methods, and requests put to one in turn."""

from collections.abc import Sequence
from typing import NamedTuple

from wanplan.admission.auto import AutoDesk
from wanplan.admission.baselines import FfcDesk, TeavarDesk
from wanplan.admission.desk import Cause, Desk
from wanplan.admission.exact import ExactDesk
from wanplan.admission.offers import Offer, offer_for
from wanplan.admission.tedat import TedatDesk
from wanplan.model.choices import Criterion, SlaMethod
from wanplan.model.requests import Request


class Admission(NamedTuple):
    desk: type[Desk]
    criteria: tuple[Criterion, ...]
    """What it can admit by, its own way first."""
    keeps_promises: bool = True
    """Where it admits by the exact availability."""


METHODS: dict[SlaMethod, Admission] = {
    "auto": Admission(AutoDesk, ("exact",)),
    "tedat": Admission(TedatDesk, ("exact", "expected")),
    "fixed": Admission(Desk, ("exact", "expected", "bandwidth")),
    "exact": Admission(ExactDesk, ("exact",)),
    "ffc": Admission(FfcDesk, ("bandwidth", "exact", "expected"), keeps_promises=False),
    "teavar": Admission(TeavarDesk, ("bandwidth", "exact", "expected"), keeps_promises=False),
}


class Decision(NamedTuple):
    cause: Cause | None
    """Of a refusal."""
    offer: Offer
    seconds: float
    """Without the time for the offer."""
    moved: int
    """How many standing requests changed for it."""


def decided(desk: Desk, request: Request, *, with_offer: bool) -> Decision:
    run, offer = desk.run, Offer()
    began = run.now()
    verdict = desk.decide(request)
    if isinstance(verdict, Cause) and run.must_stop:
        return Decision(Cause.UNDECIDED, offer, 0.0, 0)
    seconds = run.now() - began
    if isinstance(verdict, Cause) and with_offer:
        with run.stage("offers"):
            offer = offer_for(desk, request, verdict)
    began = run.now()
    desk.settle(request, verdict)
    seconds += run.now() - began
    if isinstance(verdict, Cause):
        return Decision(verdict, offer, seconds, 0)
    return Decision(None, offer, seconds, len(verdict) - 1)


def decide_all(desk: Desk, requests: Sequence[Request], *, with_offers: bool) -> list[Decision]:
    desk.corridors.find((leg.source, leg.target) for each in requests for leg in each.legs)
    decisions = []
    for request in requests:
        if desk.run.must_stop:
            decisions.append(Decision(Cause.UNDECIDED, Offer(), 0.0, 0))
        else:
            decisions.append(decided(desk, request, with_offer=with_offers))
            desk.run.report(done=(len(decisions), len(requests)))
    return decisions
