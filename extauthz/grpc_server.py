"""ext_authz, the access log service and the health check, over gRPC."""

import math
from collections.abc import AsyncIterator, Mapping
from functools import partial
from typing import Any

import grpc

from earmark.extauthz import names
from earmark.extauthz.check import Allowed, Denied
from earmark.extauthz.door import Door
from earmark.extauthz.messages import CheckRequest, CheckResponse, HealthResponse, LogMessage
from earmark.extauthz.request import Request, collect_headers
from earmark.wire import MAX_BODY_BYTES

_PERMISSION_DENIED = 7
_OVERWRITE = 2
_SERVING, _NOT_SERVING = 1, 2
_MAX_PENDING = 100_000  # by default gRPC cancels the checks of a burst beyond the first thousand

Context = grpc.aio.ServicerContext[bytes, bytes]


def listen(door: Door, address: str, *, shared: bool) -> grpc.aio.Server:
    options = {
        "grpc.max_receive_message_length": MAX_BODY_BYTES + 2**20,
        "grpc.server.max_pending_requests": _MAX_PENDING,
        "grpc.server.max_pending_requests_hard_limit": _MAX_PENDING,
        "grpc.so_reuseport": int(shared),
    }
    server = grpc.aio.server(handlers=[_Services(door)], options=list(options.items()))
    server.add_insecure_port(address)
    return server


class _Services(grpc.GenericRpcHandler):
    def __init__(self, door: Door) -> None:
        self._door = door
        self._handlers: dict[str, Any] = {
            "/envoy.service.auth.v3.Authorization/Check": grpc.unary_unary_rpc_method_handler(self._check),
            "/envoy.service.accesslog.v3.AccessLogService/StreamAccessLogs": (
                grpc.stream_unary_rpc_method_handler(self._stream_logs)
            ),
            "/grpc.health.v1.Health/Check": grpc.unary_unary_rpc_method_handler(self._health),
        }

    def service(self, handler_call_details: grpc.HandlerCallDetails) -> Any:
        return self._handlers.get(handler_call_details.method)

    async def _check(self, message: bytes, context: Context) -> bytes:
        seconds_left = context.time_remaining()
        request = _read_request(message, math.inf if seconds_left is None else seconds_left)
        return _write_verdict(await self._door.check(request))

    async def _stream_logs(self, messages: AsyncIterator[bytes], context: Context) -> bytes:
        with self._door.log_stream():
            async for message in messages:
                await self._door.record(LogMessage.FromString(message).http_logs.entries)
        return b""

    async def _health(self, message: bytes, context: Context) -> bytes:
        return bytes(
            HealthResponse(value=_NOT_SERVING if self._door.is_draining else _SERVING).SerializeToString()
        )


def _read_request(message: bytes, seconds_left: float) -> Request:
    attributes = CheckRequest.FromString(message).attributes
    http, filters = attributes.request.http, attributes.metadata.filters
    if raw_headers := http.header_map.headers:
        headers = {header.key: header.raw_value.decode("utf-8", "surrogateescape") for header in raw_headers}
        if len(headers) < len(raw_headers):
            headers = collect_headers([(header.key.encode(), header.raw_value) for header in raw_headers])
    else:
        headers = collect_headers([(name.encode(), value) for name, value in http.headers.items()])
    body = http.raw_body or http.body
    claims = _plain(filters[names.JWT]) if names.JWT in filters else {}
    return Request(
        http.method.decode("latin-1"),
        http.path.decode("latin-1"),
        headers,
        body,
        dict(attributes.context_extensions),
        filters[names.FILTER].fields["mark"].text or None,
        seconds_left,
        partial(_verified, attributes.source.principal, claims),
        is_partial=http.size > len(body),
    )


def _plain(struct: Any) -> dict[str, object]:
    return {key: _plain_value(value) for key, value in struct.fields.items()}


def _plain_value(value: Any) -> object:
    if value.HasField("struct"):
        return _plain(value.struct)
    if value.HasField("number"):
        return int(value.number) if value.number.is_integer() else value.number
    if value.HasField("flag"):
        return "true" if value.flag else "false"
    return value.text.decode(errors="surrogateescape")


def _verified(principal: bytes, payloads: Mapping[str, object], kind: str, name: str) -> object:
    if kind == "spiffe":  # without a URI, the principal is the certificate's DNS name or subject
        return principal.decode(errors="surrogateescape") if principal.startswith(b"spiffe://") else None
    claims = (_claim(payload, name) for payload in payloads.values())
    return next((claim for claim in claims if claim is not None), None)


def _claim(payload: object, name: str) -> object:
    """A name is first taken whole, since many are URLs. Failing that, a dot goes a level down."""
    if not isinstance(payload, dict):
        return None
    outer, _, inner = name.partition(".")
    return payload[name] if name in payload else _claim(payload.get(outer), inner)


def _write_verdict(verdict: Allowed | Denied) -> bytes:
    response = CheckResponse()
    if isinstance(verdict, Denied):
        response.status.value = _PERMISSION_DENIED
        response.denied.status.value, response.denied.body = verdict.status, verdict.body
        _add_headers(response.denied.headers, verdict.headers)
        response.metadata.fields[names.REFUSED].flag = True
    else:
        response.status.value = 0
        ok, metadata = response.ok, response.metadata.fields
        ok.headers_to_remove.extend(verdict.remove_headers)
        if verdict.remove_query_key:
            ok.query_parameters_to_remove.append("key")
        _add_headers(ok.response_headers, verdict.response_headers)
        for key, value in verdict.metadata.items():
            metadata[key].text = value.encode()
    return bytes(response.SerializeToString())


def _add_headers(options: Any, headers: Mapping[str, str]) -> None:
    for name, value in headers.items():
        header = options.add(append_action=_OVERWRITE).header
        header.key, header.value = name, value
