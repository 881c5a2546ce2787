"""Time and memory at ten times the usual size, the price of a refusal, and a million made-up sessions."""

import asyncio
import gc
import json
import tempfile
import time
import tracemalloc
from collections.abc import Awaitable, Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import psutil

from bench.pairs import Measure, interleave
from bench.setting import BODY, CALL_USD, RESPONSE, check_ledger, write_config
from earmark import Enforcer
from earmark.budgets import MAX_LABEL_CHARS
from earmark.errors import InvalidRequest
from earmark.wire import MAX_BODY_BYTES

Work = Callable[[], Awaitable[None]]

_LINEAR = 15  # ten, and room for caches. Quadratic growth would give a hundred.
_CALLERS = 256
_CHECKED_EVERY = 97  # of the made-up sessions; a prime, so that settled and open ones are both met
_LINE = 'def handle(order):\n    return {"id": order.id}  # with tax\n'
_SESSIONS = [{"name": "session", "per": "session", "limit": "0.50", "period": "daily"}]


def _raw(**fields: Any) -> bytes:
    return json.dumps(BODY | fields).encode()


def _text(size_bytes: int) -> bytes:
    return _raw(messages=[{"role": "user", "content": _LINE * (size_bytes // len(_LINE))}])


def _messages(count: int) -> bytes:
    return _raw(messages=[{"role": "user", "content": [{"type": "text", "text": _LINE}]}] * count)


def _nested(levels: int) -> bytes:
    return _raw(metadata="X").replace(b'"X"', b"[" * levels + b"]" * levels)


def _call(enforcer: Enforcer, raw: bytes, agent: str = "bot") -> Work:
    async def work() -> None:
        await (await enforcer.reserve(raw, api="openai-chat", agent=agent)).release()

    return work


def _line_of(enforcer: Enforcer, callers: int) -> Work:
    """All wait for one account, which has room for a few at a time."""
    call = _call(enforcer, _raw(), agent="narrow")

    async def work() -> None:
        await asyncio.gather(*(call() for _ in range(callers)))

    return work


def _milliseconds(work: Work) -> Measure:
    async def measure() -> float:
        began = time.perf_counter()
        await work()
        return (time.perf_counter() - began) * 1000

    return measure


def _peak_kilobytes(work: Work) -> Measure:
    async def measure() -> float:
        tracemalloc.start()
        try:
            await work()
            return tracemalloc.get_traced_memory()[1] / 1000
        finally:
            tracemalloc.stop()

    return measure


async def _ten_times(enforcer: Enforcer) -> None:
    await enforcer.controls.set_limit("agent", "narrow", "0.10")
    cases: list[tuple[str, int, Callable[[int], Work], int]] = [
        ("bytes of text", 400_000, lambda size: _call(enforcer, _text(size)), 9),
        ("messages", 200, lambda size: _call(enforcer, _messages(size)), 9),
        ("levels of JSON", 25, lambda size: _call(enforcer, _nested(size)), 9),
        ("characters in a label", 25, lambda size: _call(enforcer, _raw(), "x" * size), 9),
        ("waiting callers", 200, lambda size: _line_of(enforcer, size), 9),
    ]
    for what, usual, work_of, rounds in cases:
        large, small = work_of(usual * 10), work_of(usual)
        title = f"{usual * 10:,} {what}, beside {usual:,}"
        times = await interleave(_milliseconds(large), _milliseconds(small), rounds)
        times.report(f"{title}: time", "ms", at_most=_LINEAR)
        peaks = await interleave(_peak_kilobytes(large), _peak_kilobytes(small), rounds=1)
        peaks.report(f"{title}: peak memory", "kB", at_most=_LINEAR)


async def _refusals(enforcer: Enforcer) -> None:
    cases = {
        "one byte past the size limit": _call(enforcer, bytes(MAX_BODY_BYTES + 1)),
        "a million levels of JSON": _call(enforcer, _nested(1_000_000)),
        "ten million empty lists": _call(enforcer, b"[" + b"[]," * 10_000_000 + b"[]]"),
        "a label of a million characters": _call(enforcer, _raw(), "x" * (MAX_LABEL_CHARS * 4000)),
    }
    for title, call in cases.items():

        async def refused(call: Work = call) -> None:
            try:
                await call()
            except InvalidRequest:
                return
            raise AssertionError("It was not refused.")

        milliseconds, kilobytes = await _milliseconds(refused)(), await _peak_kilobytes(refused)()
        print(f"{title}\n    refused in {milliseconds:.2f} ms, with {kilobytes:,.0f} kB", flush=True)


async def _made_up_sessions(enforcer: Enforcer, sessions: int, seconds: float) -> None:
    """Each has less than the outage allowance, so the door notes it. To save time, one in ten is settled."""
    deadline, taken = time.monotonic() + seconds, 0

    async def caller(total: int) -> None:
        nonlocal taken
        while taken < total and time.monotonic() < deadline:
            number = taken = taken + 1
            hold = await enforcer.reserve(BODY, api="openai-chat", session=f"made-up-{number}")
            if number % 10 == 0:
                await hold.settle(RESPONSE)

    async def megabytes_after(total: int) -> tuple[int, float]:
        await asyncio.gather(*(caller(total) for _ in range(_CALLERS)))
        gc.collect()
        return taken, psutil.Process().memory_info().rss / 1e6

    (few, early), (many, late) = await megabytes_after(sessions // 10), await megabytes_after(sessions)
    stored = await enforcer.controls.ledger.store.client.info("memory")
    print(
        f"the door's memory after {many:,} made-up sessions, beside {few:,}\n"
        f"    {late / early:.2f}x, {late:.0f} against {early:.0f} MB; "
        f"the store holds {stored['used_memory'] / many:,.0f} bytes for each",
        flush=True,
    )
    held = enforcer.quote(BODY, api="openai-chat").usd
    for number in range(1, taken + 1, _CHECKED_EVERY):
        account = await enforcer.controls.account("session", f"made-up-{number}")
        if account.estimated or not (account.held >= held if number % 10 else account.spent == CALL_USD):
            raise RuntimeError(f"The ledger has {account} for session {number}.")


async def _run(folder: Path, sessions: int, seconds: float) -> None:
    # First, while no large request has left the heap with room to spare.
    config = write_config(folder / "sessions", budgets=_SESSIONS, hold_ttl="1h", store_timeout=60)
    async with Enforcer.from_config(config) as enforcer:
        await _made_up_sessions(enforcer, sessions, seconds)
    async with Enforcer.from_config(write_config(folder / "sizes", max_wait=120)) as enforcer:
        await _ten_times(enforcer)
        await _refusals(enforcer)
        await check_ledger(enforcer, Decimal(0))  # every hold was released


def main(sessions: int = 1_000_000, seconds: float = 600) -> None:
    """On a slow machine, the sessions stop short after `seconds`."""
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_run(Path(folder), sessions, seconds))
