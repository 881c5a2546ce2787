"""The baseline for the Envoy door: a service that allows every check and drops the access log unread."""

import sys
from collections.abc import AsyncIterator
from typing import Any

import grpc
import uvloop

_OK = b"\x0a\x00"  # a CheckResponse with status 0


async def _check(message: bytes, context: Any) -> bytes:
    return _OK


async def _drop_logs(messages: AsyncIterator[bytes], context: Any) -> bytes:
    async for _ in messages:
        pass
    return b""


async def _serve(address: str) -> None:
    check = {"Check": grpc.unary_unary_rpc_method_handler(_check)}
    logs = {"StreamAccessLogs": grpc.stream_unary_rpc_method_handler(_drop_logs)}
    server = grpc.aio.server(
        handlers=[
            grpc.method_handlers_generic_handler("envoy.service.auth.v3.Authorization", check),
            grpc.method_handlers_generic_handler("envoy.service.accesslog.v3.AccessLogService", logs),
        ]
    )
    server.add_insecure_port(address)
    await server.start()
    await server.wait_for_termination()


if __name__ == "__main__":
    uvloop.run(_serve(sys.argv[1]))
