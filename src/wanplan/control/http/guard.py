"""What every call under /v1 passes before its body is read: the token, the rate and the size."""

import logging
import time

import sqlalchemy as sa
from limits import RateLimitItemPerSecond, storage, strategies
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from wanplan.control.controller import Controller
from wanplan.control.state.tokens import Caller, caller_of

_log = logging.getLogger("wanplan")
_LARGEST_OF_A_TENANT = 256 << 10
NO_DATABASE = "The database cannot be used just now. Try again in a moment."


def problem(status: int, detail: str) -> JSONResponse:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers.get(status))


class Guard:
    def __init__(self, app: ASGIApp, controller: Controller) -> None:
        self._app, self._controller = app, controller
        self._limit = RateLimitItemPerSecond(controller.settings.rate_limit)
        self._limiter = strategies.FixedWindowRateLimiter(storage.MemoryStorage())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not f"{scope['path']}/".startswith("/v1/"):
            return await self._app(scope, receive, send)
        request, began = Request(scope), time.perf_counter()

        async def noted(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._note(request, message["status"], time.perf_counter() - began)
                message["headers"] = [*message["headers"], (b"cache-control", b"no-store")]
            await send(message)

        try:
            request.state.caller = caller = await self._caller(request)
            most = (
                _LARGEST_OF_A_TENANT if caller.role == "tenant" else self._controller.settings.max_body << 20
            )
            _check_size(int(request.headers.get("content-length", 0)), most)
        except HTTPException as error:
            return await problem(error.status_code, error.detail)(scope, receive, noted)
        return await self._app(scope, _limited(receive, most), noted)

    async def _caller(self, request: Request) -> Caller:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        try:
            is_given = scheme.lower() == "bearer"
            caller = (
                await run_in_threadpool(caller_of, self._controller.database, token.strip())
                if is_given
                else None
            )
        except sa.exc.SQLAlchemyError:
            raise HTTPException(503, NO_DATABASE) from None
        if not self._limiter.hit(
            self._limit, caller.name if caller else "", request.client.host if request.client else ""
        ):
            raise HTTPException(
                429, f"Past the limit of {self._limit.amount:,} calls a second. Slow down, or send batches."
            )
        if caller is None:
            raise HTTPException(
                401, "The token is missing, wrong or revoked. Send one as 'Authorization: Bearer TOKEN'."
            )
        return caller

    def _note(self, request: Request, status: int, seconds: float) -> None:
        self._controller.metrics.calls.labels(status).inc()
        caller = getattr(request.state, "caller", None)
        fields = {"method": request.method, "path": request.scope["path"][:200], "status": status}
        fields |= {
            "actor": caller and caller.name,
            "from": request.client and request.client.host,
            "seconds": round(seconds, 4),
        }
        _log.log(logging.INFO if status in (401, 403) else logging.DEBUG, "call", extra={"fields": fields})


def _limited(receive: Receive, most: int) -> Receive:
    """For a body that does not state its length."""
    size = 0

    async def counted() -> Message:
        nonlocal size
        size += len((message := await receive()).get("body", b""))
        _check_size(size, most)
        return message

    return counted


def _check_size(size: int, most: int) -> None:
    if size > most:
        raise HTTPException(413, f"The body is past the limit of {most:,} bytes. Send smaller batches.")
