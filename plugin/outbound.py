"""Holds each request as it leaves for a provider.

LiteLLM's hooks see a request before `extra_body`, dropped parameters and translation have changed it, miss
the retries of its SDKs, and mix the provider's token counts with its own. What httpx sends has none of that.
"""

import asyncio
import functools
import json
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import httpx

from earmark.call import Call, Target
from earmark.endings import is_refusal_status, is_unbilled
from earmark.errors import Refusal, UnknownRoute
from earmark.hold import Hold
from earmark.plan import safe_path
from earmark.plugin.attempt import ATTEMPT, Attempt
from earmark.plugin.meter import Meter
from earmark.plugin.paths import route_of
from earmark.plugin.visit import VISIT, Visit, stop_message
from earmark.wire import Edits, Route, apply_edits, parse_body, usage_edits

Send = Callable[..., Awaitable[httpx.Response]]

_UPLOADS = frozenset({"openai-images", "openai-transcription", "unbounded"})


class _Held(NamedTuple):
    request: httpx.Request
    hold: Hold
    api: str
    streams: bool


def install() -> None:
    """From now on, see what httpx sends on behalf of a client's request. Other traffic is left alone."""
    send = httpx.AsyncClient.send

    @functools.wraps(send)
    async def held_send(client: httpx.AsyncClient, request: httpx.Request, **options: Any) -> httpx.Response:
        visit = VISIT.get()
        if visit is None:
            return await send(client, request, **options)
        try:
            held = await _admit(visit, request)
        except Exception as error:
            if refusal := visit.stops(error):
                return _refused(request, refusal)
            held = None
        if held is None:
            return await send(client, request, **options)
        return await _exchange(visit, held, functools.partial(send, client), options)

    httpx.AsyncClient.send = held_send  # type: ignore[method-assign,assignment]


async def _admit(visit: Visit, request: httpx.Request) -> _Held | None:
    """Hold a request. Returns None for one that is free, or is not for a provider."""
    path = request.url.raw_path.partition(b"?")[0].decode("ascii")
    route, relays = route_of(request.method, path), visit.relay_host == request.url.host
    attempt = ATTEMPT.get() or visit.attempt
    if route is None and relays:
        raise UnknownRoute(f"earmark cannot tell what {request.method} {safe_path(path)} costs.")
    if route is None or route.api is None:
        return None
    if route.api == "unbounded" and not relays and (visit.attempt or not _is_unbounded(visit)):
        return None  # an attempt has held for it already, or it is for a guardrail or a logger
    if route.api in _UPLOADS and attempt is not None and attempt.hold is not None:
        return None  # LiteLLM's arguments tell more than a multipart body does
    is_due = relays or route.api == "unbounded" or (attempt is not None and not attempt.is_seen)
    try:
        body = await _body_of(request, route.api)
    except Refusal:
        if is_due:
            raise
        return None
    if not (is_due or route.model or "model" in body):
        return None
    if visit.refusal is not None:
        raise visit.refusal
    return await _hold(visit, request, route, body, attempt)


async def _hold(
    visit: Visit, request: httpx.Request, route: Route, body: dict[str, Any], latest: Attempt | None
) -> _Held:
    assert route.api is not None
    model, host = route.model or body.get("model"), request.url.host
    attempt = _attempt_for(model, latest)
    if attempt is not None:
        target = attempt.deployment.target._replace(host=host)
    else:
        attempt = latest if latest is not None and not latest.is_seen else None
        target = Target(attempt.deployment.target.provider if attempt else None, route.model, host=host)
    call = Call(body, route.api, visit.labels(), target, editable=not _is_signed(request))
    if visit.relay_host and route.model is None:
        call.retarget = lambda name: Target(model=name, host=host)

    hold = attempt.pass_hold() if attempt else None
    if hold is not None and not await _covers(visit, hold, call):
        visit.end(hold.release())
        hold = None
    if hold is None:
        hold = await visit.take(call)
        edits = hold.edits
    else:
        hold.ticket = hold.ticket._replace(target=hold.ticket.target._replace(host=host))
        edits = usage_edits(body, route.api) if call.editable else ()
    streams = bool(body.get("stream")) or "stream" in request.url.path.rpartition("/")[2].lower()
    return _Held(_edited(request, body, edits), hold, route.api, streams)


def _attempt_for(model: object, attempt: Attempt | None) -> Attempt | None:
    while attempt is not None and not (isinstance(model, str) and attempt.deployment.serves(model)):
        attempt = attempt.outer
    return attempt


async def _covers(visit: Visit, hold: Hold, call: Call) -> bool:
    """Whether a hold that was taken before LiteLLM's translation pays for the request that came of it."""
    try:
        bound = visit.enforcer.rules.prices.bound(call.body, call.api, call.target, at=datetime.now(UTC))
    except Refusal:
        return False
    held = hold.ticket
    if (bound.provider, bound.model, call.target.price) != (held.target.provider, hold.model, held.target.price):
        return False
    cap = bound.cap or bound.max_cap
    return bound.nanos(cap) <= held.held_nanos or (await bound.tighten()).nanos(cap) <= held.held_nanos


async def _exchange(visit: Visit, held: _Held, send: Send, options: dict[str, Any]) -> httpx.Response:
    hold = held.hold
    try:
        response = await send(held.request, **{**options, "stream": True})
    except BaseException as error:
        if is_unbilled(error):
            visit.end(hold.release())
        else:
            is_cut = held.streams and isinstance(error, asyncio.CancelledError)
            visit.end(hold.cut() if is_cut else hold.estimate())
        raise
    if is_refusal_status(response.status_code):
        visit.end(hold.release())
    elif response.is_closed:  # a transport that answers from memory
        visit.end(hold.settle(response.content))
    else:
        Meter(visit, hold, held.api, response, streams=held.streams and response.is_success)
    if not options.get("stream"):
        try:
            await response.aread()
        except BaseException:
            await response.aclose()
            raise
    return response


def _is_unbounded(visit: Visit) -> bool:
    route = route_of(visit.method, visit.path)
    return route is not None and route.api == "unbounded"


async def _body_of(request: httpx.Request, api: str) -> dict[str, Any]:
    if api in _UPLOADS and "json" not in request.headers.get("content-type", ""):
        return {}
    return parse_body(await request.aread() or b"{}")


def _is_signed(request: httpx.Request) -> bool:
    authorization: str = request.headers.get("authorization", "")
    return authorization.startswith(("AWS4-", "Signature "))


def _edited(request: httpx.Request, body: dict[str, Any], edits: Edits) -> httpx.Request:
    if not edits:
        return request
    headers = request.headers.copy()
    for framing in ("content-length", "transfer-encoding"):
        headers.pop(framing, None)
    content = json.dumps(apply_edits(body, edits), separators=(",", ":")).encode()
    return httpx.Request(
        request.method, request.url, headers=headers, content=content, extensions=request.extensions
    )


def _refused(request: httpx.Request, refusal: Refusal) -> httpx.Response:
    # A 400 is the one answer that LiteLLM neither retries nor holds against the deployment.
    # The client gets the refusal itself.
    error = {"type": "invalid_request_error", "code": refusal.code, "message": stop_message(refusal)}
    return httpx.Response(400, headers={"x-should-retry": "false"}, json={"error": error}, request=request)
