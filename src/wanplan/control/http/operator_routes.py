"""The controller's state, its tokens and its audit trail."""

from typing import Any

import sqlalchemy as sa
from fastapi import APIRouter

from wanplan.control.http.access import Leader, Limit, Operator
from wanplan.control.http.overview import overview
from wanplan.control.state import tokens
from wanplan.control.store.schema import audit
from wanplan.remote.answers import AuditEntry, Status, TokenRecord
from wanplan.remote.messages import Handle, NewToken, Serial

router = APIRouter(tags=["operation"])


@router.get("/status")
def get_status(_: Operator, term: Leader) -> Status:
    return term.status()


@router.get("/overview", include_in_schema=False)
def get_overview(_: Operator, term: Leader) -> list[dict[str, Any]]:
    """For the live page alone."""
    return overview(term)


@router.get("/tokens")
def list_tokens(_: Operator, term: Leader) -> list[TokenRecord]:
    return tokens.listed_tokens(term.database)


@router.post("/tokens", status_code=201)
def add_token(caller: Operator, term: Leader, body: NewToken) -> TokenRecord:
    """Only this answer holds the token."""
    return tokens.add_token(term.lease, caller.name, body)


@router.delete("/tokens/{name}", status_code=204)
def revoke_token(caller: Operator, term: Leader, name: Handle) -> None:
    tokens.revoke_token(term.lease, caller.name, name)


@router.get("/audit")
def list_audit(
    _: Operator, term: Leader, limit: Limit = 100, before: Serial | None = None
) -> list[AuditEntry]:
    """The newest first, from the one before the id `before`."""
    query = sa.select(audit).order_by(audit.c.id.desc()).limit(limit)
    with term.database.reading() as connection:
        rows = connection.execute(query if before is None else query.where(audit.c.id < before))
        return [AuditEntry.model_validate(each._asdict()) for each in rows]
