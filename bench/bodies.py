"""What large requests do to `earmark serve`: to the latency of small calls, and to its memory."""

import argparse
import asyncio
import contextlib
import copy
import json
import statistics
import tempfile
import time
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path

import psutil
import uvloop
import yaml

from bench.gateway import Service, printed_config, read_response, request, start_serve
from bench.pairs import interleave
from bench.setting import BODY, check_invoices, write_config
from earmark.demo import hosts
from earmark.demo.process import Process, free_port

_SMALL_CALLS = 600
_TURNS_PER_SECOND = 10  # as from 150 agents, whose turns take 15 s
_TURN_BYTES, _MESSAGE_BYTES = 660_000, 4_000  # of source code, about 150,000 tokens
_UPLOADS, _UPLOAD_BYTES = 20, 50_000_000
_LARGE_AGENT = 999


def _conversation(size_bytes: int, message_bytes: int) -> bytes:
    source = Path(argparse.__file__).read_text(encoding="utf-8")
    text = source * (size_bytes // len(source) + 1)
    messages = [
        {"role": "user", "content": text[at : at + message_bytes]}
        for at in range(0, size_bytes, message_bytes)
    ]
    return json.dumps({"model": "gpt-5", "stream": True, "messages": messages}).encode()


@contextlib.asynccontextmanager
async def _connection(envoy: Process) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    reader, writer = await asyncio.open_connection("127.0.0.1", envoy.port, limit=2**22)
    with contextlib.closing(writer):
        yield reader, writer


async def _latencies_ms(envoy: Process, calls: int) -> list[float]:
    message, found = request(json.dumps(BODY).encode(), 0, 0), []
    async with _connection(envoy) as (reader, writer):
        for _ in range(calls):
            started = time.perf_counter()
            writer.write(message)
            await read_response(reader)
            found.append((time.perf_counter() - started) * 1000)
            await asyncio.sleep(0.002)
    return found


async def _take_turns(envoy: Process, done: asyncio.Event) -> None:
    message = request(_conversation(_TURN_BYTES, _MESSAGE_BYTES), _LARGE_AGENT, 0)
    async with _connection(envoy) as (reader, writer):
        while not done.is_set():
            writer.write(message)
            await asyncio.gather(read_response(reader), asyncio.sleep(1 / _TURNS_PER_SECOND))


async def _added_p99_ms(ours: Process, plain: Process, *, beside_turns: bool) -> float:
    """Above the usual time through an Envoy that only forwards."""
    usual_ms = statistics.median(await _latencies_ms(plain, _SMALL_CALLS // 6))
    done = asyncio.Event()
    turns = asyncio.create_task(_take_turns(ours, done) if beside_turns else done.wait())
    await asyncio.sleep(0.1)
    latencies = await _latencies_ms(ours, _SMALL_CALLS)
    done.set()
    await turns
    return statistics.quantiles(latencies, n=100)[-1] - usual_ms


async def _upload(envoy: Process, message: bytes) -> None:
    async with _connection(envoy) as (reader, writer):
        writer.write(message)
        await read_response(reader)


async def _report_memory(envoy: Process, service: Process) -> None:
    message = request(_conversation(_UPLOAD_BYTES, _UPLOAD_BYTES), _LARGE_AGENT, 0)
    uploads = asyncio.gather(*(_upload(envoy, message) for _ in range(_UPLOADS)))
    first, peak_bytes, small = psutil.Process(service.pid), 0, []
    while not uploads.done():
        peak_bytes = max(peak_bytes, sum(one.memory_info().rss for one in (first, *first.children())))
        small += await _latencies_ms(envoy, 1)
    await uploads
    verdict = "met" if peak_bytes <= 1e9 else "MISSED"
    print(
        f"{_UPLOADS} bodies of {_UPLOAD_BYTES // 10**6} MB at once\n"
        f"    {peak_bytes / 1e6:,.0f} MB at the most  target <= 1000: {verdict}\n"
        f"    all served, and {len(small)} small calls in a median {statistics.median(small):.1f} ms",
        flush=True,
    )


async def _run(ours: Process, plain: Process, service: Process) -> None:
    beside, alone = (partial(_added_p99_ms, ours, plain, beside_turns=turns) for turns in (True, False))
    pair = await interleave(beside, alone, 5)
    title = f"Small calls' added p99, beside {_TURNS_PER_SECOND} turns a second of 150,000 tokens and alone"
    pair.report(title, "ms", at_most=2)
    await _report_memory(ours, service)


def _start_envoy(service: Service, small: Process, large: Process, config: Path) -> Process:
    """The large calls have a provider of their own, since the stand-in would make the small ones wait."""
    port = free_port()
    whole, other = (yaml.safe_load(printed_config(port, service, to, config)) for to in (small, large))
    whole["static_resources"]["clusters"].append(other["static_resources"]["clusters"][0] | {"name": "large"})
    manager = whole["static_resources"]["listeners"][0]["filter_chains"][0]["filters"][0]["typed_config"]
    routes = manager["route_config"]["virtual_hosts"][0]["routes"]
    route = copy.deepcopy(routes[-1])
    route["match"]["headers"] = [{"name": "x-agent-id", "string_match": {"exact": f"agent-{_LARGE_AGENT}"}}]
    route["route"]["cluster"] = "large"
    routes.insert(-1, route)
    return hosts.start_envoy(config.parent, whole, port)


def main() -> None:
    for over in ("HTTP", "gRPC"):
        with tempfile.TemporaryDirectory(prefix="bench-") as name, contextlib.ExitStack() as stack:
            config, port = write_config(Path(name)), free_port()
            small, large, unbilled = (
                stack.enter_context(hosts.start_provider(config.parent, output_tokens=5)) for _ in range(3)
            )
            service = start_serve(config)
            stack.enter_context(service.process)
            service = service if over == "HTTP" else service._replace(http=None)
            ours = stack.enter_context(_start_envoy(service, small, large, config))
            plain = hosts.start_envoy(config.parent, hosts.plain_envoy_config(port, unbilled.port), port)
            print(f"With checks over {over}:")
            uvloop.run(_run(ours, stack.enter_context(plain), service.process))
            uvloop.run(check_invoices(config, small, large))
