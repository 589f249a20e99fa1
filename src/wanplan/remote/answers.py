"""What the controller's API gives. Rates are in Mbit/s."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel

from wanplan.model.choices import RequestStatus, Role

PlanStatus = Literal["in force", "publishing", "earlier", "proposed", "shadow"]


class Problem(BaseModel):
    detail: str


class Receipt(BaseModel):
    accepted: int
    skipped: int = 0
    warnings: list[str] = []


class Page(BaseModel):
    """Some rows of a table."""

    total: int
    rows: list[dict[str, Any]]


class LinkState(BaseModel):
    link: str
    up: bool
    """As it was last reported."""
    in_use: bool
    changed: datetime | None = None
    held_until: datetime | None = None
    """For a link that flaps."""


class ReservedPath(BaseModel):
    source: str
    target: str
    rate: float
    links: str


class SlaDecision(BaseModel):
    id: str
    name: str | None
    tenant: str
    status: RequestStatus
    created: datetime
    start: datetime | None
    end: datetime | None
    pairs: list[dict[str, Any]]
    target_availability: float
    price: float
    refund: float
    availability: float | None = None
    """Exact, for its reservations."""
    reservations: list[ReservedPath] = []
    is_carried: bool | None = None
    """Whether the latest version gives it its rate. None where it is not part of that."""
    reason: str | None = None
    best_availability: float | None = None
    best_rate: float | None = None
    least_price: float | None = None


class PlanRecord(BaseModel):
    id: int
    made: datetime
    cause: str
    status: PlanStatus
    summary: dict[str, Any]


class PlanDifference(BaseModel):
    plan: int
    against: int | None
    changes: dict[str, dict[str, float]]
    """The flows and the rate that are `kept`, `moved`, `added` and `dropped`."""
    flows: list[dict[str, Any]]
    """The largest that differ: `source, target, class, rate, before, after`."""


class VersionRecord(BaseModel):
    version: int
    made: datetime
    cause: str
    plan: int | None
    summary: dict[str, Any]


class LoopState(BaseModel):
    asked: int
    """How often a run was asked for."""
    answered: int
    """How many of those have had their run."""
    last_success: datetime | None
    error: str | None
    """Of the latest run."""


class AgentState(BaseModel):
    agent: str
    version: int
    seen: datetime


class Status(BaseModel):
    fence: int
    shadow: bool
    is_held: bool
    """Whether new plans wait for approval."""
    version: VersionRecord | None
    plan: PlanRecord | None
    """The one in force."""
    proposed: int | None
    down: list[str]
    requests: int
    agents: int
    agents_current: int
    loops: dict[str, LoopState]


class Outcome(BaseModel):
    """The latest result of the egress or the reroute loop."""

    made: datetime | None = None
    summary: dict[str, Any] = {}
    rows: list[dict[str, Any]] = []
    """Peers, or routes."""


class FeedAddress(BaseModel):
    url: str
    """With read-only credentials."""
    prefix: str


class TokenRecord(BaseModel):
    name: str
    role: Role
    tenant: str | None
    created: datetime
    token: str | None = None
    """Only in the answer that makes it."""


class AuditEntry(BaseModel):
    id: int
    time: datetime
    actor: str
    action: str
    subject: str
