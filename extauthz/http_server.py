"""ext_authz over HTTP, with the health check and the metrics."""

import math
import os
from urllib.parse import parse_qsl

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from earmark.extauthz import names
from earmark.extauthz.check import Allowed, Denied
from earmark.extauthz.door import Door
from earmark.extauthz.request import Request, collect_headers
from earmark.wire import MAX_BODY_BYTES

_MAX_HEADER_BYTES = 96 * 1024


async def listen(door: Door, host: str, port: int, *, shared: bool) -> web.ServerRunner:
    async def handle(request: web.BaseRequest) -> web.Response:
        if request.method == "GET" and request.raw_path == "/healthz":
            return (
                web.Response(status=503, text="draining\n") if door.is_draining else web.Response(text="ok\n")
            )
        if request.method == "GET" and request.raw_path == "/metrics":
            return web.Response(body=_metrics(), headers={"content-type": CONTENT_TYPE_LATEST})
        return _write_verdict(await door.check(await _read_request(request)))

    server = web.Server(
        handle,
        handler_cancellation=True,
        access_log=None,
        auto_decompress=False,
        max_line_size=_MAX_HEADER_BYTES,
        max_field_size=_MAX_HEADER_BYTES,
    )
    runner = web.ServerRunner(server, shutdown_timeout=1)
    await runner.setup()
    await web.TCPSite(runner, host, port, reuse_port=shared, backlog=4096).start()
    return runner


def _metrics() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest()
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)


async def _read_request(request: web.BaseRequest) -> Request:
    headers = collect_headers(request.raw_headers)
    path, settings, mark = request.raw_path, {}, None
    if path.startswith(names.SETTINGS_PREFIX):
        written, slash, rest = path.removeprefix(names.SETTINGS_PREFIX).partition("/")
        path, settings = slash + rest, dict(parse_qsl(written, separator=";"))
        if settings.get(names.MARKED) == "true":  # otherwise the header would be the client's own
            mark = headers.get(names.MARK, "").strip("-").encode(errors="replace") or None
    timeout_ms = headers.get("x-envoy-expected-rq-timeout-ms", "")
    seconds_left = int(timeout_ms) / 1000 if timeout_ms.isdecimal() else math.inf
    size = request.content_length or (math.inf if request.body_exists else 0)  # Envoy always states it
    body = b"" if size > MAX_BODY_BYTES else await request.content.read()
    return Request(
        request.method, path, headers, body, settings, mark, seconds_left, is_partial=size > len(body)
    )


def _write_verdict(verdict: Allowed | Denied) -> web.Response:
    if isinstance(verdict, Denied):
        headers = {**verdict.headers, names.REFUSED: "true"}
        return web.Response(status=verdict.status, headers=headers, body=verdict.body)
    # Over HTTP a check shows only the headers that Envoy's config picks, so these go whether seen or not.
    unseen = (*names.RETRY_HEADERS, "accept-encoding") if verdict.hold_id else ()
    remove = {"x-envoy-auth-headers-to-remove": ",".join({*verdict.remove_headers, *unseen})}
    return web.Response(headers={**verdict.response_headers, **verdict.metadata, **remove})
