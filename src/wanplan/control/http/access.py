"""What routes ask for: a caller with a role, the leader's term, and a turn at slow work."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Annotated, Any

from fastapi import Depends, Query, Request

from wanplan.control.errors import ForbiddenError
from wanplan.control.state.tokens import Caller
from wanplan.control.term import Term
from wanplan.model.choices import Role

TURNS = {"desk": 1, "batches": 2, "plans": 1}
"""So many at once. The others wait without a thread, which leaves threads for the report of a failure."""


def _as(*roles: Role) -> Callable[[Request], Awaitable[Caller]]:
    async def caller(request: Request) -> Caller:
        found: Caller = request.state.caller
        if found.role not in roles:
            raise ForbiddenError(
                f"This needs the role {' or '.join(roles)}, and the token's is {found.role}."
            )
        return found

    return caller


async def _term(request: Request) -> Term:
    term: Term = request.app.state.controller.term
    return term


def in_turn(kind: str) -> Any:
    async def wait(request: Request) -> AsyncIterator[None]:
        async with request.app.state.turns[kind]:
            yield

    return Depends(wait, scope="function")


Operator = Annotated[Caller, Depends(_as("operator"))]
Reporter = Annotated[Caller, Depends(_as("operator", "agent"))]
Customer = Annotated[Caller, Depends(_as("operator", "tenant"))]
Leader = Annotated[Term, Depends(_term)]
Limit = Annotated[int, Query(ge=1, le=100_000)]
