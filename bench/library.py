"""The library beside a hand-written guard, with many accounts, and with a large request."""

import asyncio
import itertools
import json
import random
import statistics
import tempfile
import time
from collections.abc import Awaitable, Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

from redis.asyncio import Redis

from bench.pairs import Measure, interleave, store_cpu_seconds
from bench.setting import BODY, CALL_USD, RESPONSE, check_ledger, write_config
from earmark import Enforcer
from tests.support.agent import CLAUDE, GPT, Conversation

Call = Callable[[], Awaitable[None]]

_ROUNDS = 31  # many short ones, since a shared host changes its pace within seconds
_RESERVE = """
local spent = tonumber(redis.call('GET', KEYS[1]) or '0')
if spent + tonumber(ARGV[1]) > tonumber(ARGV[2]) then return 0 end
redis.call('INCRBY', KEYS[1], ARGV[1])
return 1
"""
_ADJUST = "return redis.call('INCRBY', KEYS[1], ARGV[1])"


def guard_call(client: Redis) -> Call:
    """The usual guard: one counter, no quote, no expiry, no history."""
    reserve, adjust = client.register_script(_RESERVE), client.register_script(_ADJUST)

    async def call() -> None:
        if not await reserve(keys=["guard"], args=[2_000, 10**15]):
            raise RuntimeError("the guard refused")
        await adjust(keys=["guard"], args=[-1_900])

    return call


class EarmarkCall:
    """With 8 sessions, the three budgets have 10 accounts."""

    def __init__(self, enforcer: Enforcer, sessions: int = 8, body: Any = BODY) -> None:
        names = [f"s{number}" for number in range(sessions)]
        random.Random(1).shuffle(names)
        self._enforcer, self._sessions, self._body = enforcer, itertools.cycle(names), body
        self.count = 0

    async def __call__(self) -> None:
        hold = await self._enforcer.reserve(
            self._body, api="openai-chat", agent="bot", session=next(self._sessions)
        )
        await hold.settle(RESPONSE)
        self.count += 1


def throughput(call: Call, callers: int, calls: int) -> Measure:
    async def caller() -> None:
        for _ in range(calls // callers):
            await call()

    async def measure() -> float:
        began = time.perf_counter()
        await asyncio.gather(*(caller() for _ in range(callers)))
        return calls // callers * callers / (time.perf_counter() - began)

    return measure


def latency_ms(call: Call, calls: int) -> Measure:
    async def measure() -> float:
        times = []
        for _ in range(calls):
            began = time.perf_counter()
            await call()
            times.append(time.perf_counter() - began)
        return statistics.median(times) * 1000

    return measure


async def _print_cpu(name: str, call: Call, callers: int, client: Redis, calls: int = 3200) -> None:
    """Where the two CPU times add up to the time that passed, Python and the store took turns."""

    async def clocks() -> tuple[float, float, float]:
        return time.thread_time(), store_cpu_seconds(await client.info("cpu")), time.perf_counter()

    rounds = []
    for _ in range(5):
        before = await clocks()
        await throughput(call, callers, calls)()
        rounds.append([(end - start) / calls for start, end in zip(before, await clocks(), strict=True)])
    python, store, passed = (statistics.median(column) * 1e6 for column in zip(*rounds, strict=True))
    print(f"    {name}: {python:.0f} us in Python and {store:.0f} us in the store, in {passed:.0f} us")


async def _beside_the_guard(folder: Path) -> None:
    async with (
        Enforcer.from_config(write_config(folder)) as enforcer,
        Redis(unix_socket_path=str(folder / "earmark-data/ledger/store.sock")) as client,
    ):
        ours, theirs = EarmarkCall(enforcer), guard_call(client)
        pair = await interleave(throughput(ours, 64, 3200), throughput(theirs, 64, 3200), _ROUNDS)
        pair.report("Reserve and settle, 64 callers, beside a one-counter guard", "calls/s", at_least=1.5)
        pair = await interleave(throughput(ours, 1, 600), throughput(theirs, 1, 600), _ROUNDS)
        pair.report("The same, one caller", "calls/s", at_least=0.7)
        pair = await interleave(latency_ms(ours, 1000), latency_ms(theirs, 1000), rounds=5)
        pair.report("The same, the median time that it adds to a call (target: ours under 1 ms)", "ms")
        for callers in (64, 1):
            print(f"CPU time per call, {callers} at a time")
            await _print_cpu("earmark", ours, callers, client)
            await _print_cpu("the guard", theirs, callers, client)
        await check_ledger(enforcer, ours.count * CALL_USD)


async def _at_scale(folder: Path) -> None:
    async with (
        Enforcer.from_config(write_config(folder / "large", hold_ttl=3600)) as large,
        Enforcer.from_config(write_config(folder / "small")) as small,
    ):
        many, few = EarmarkCall(large, 100_000), EarmarkCall(small)
        # Both stores get the same number of calls, and so of events and remembered holds.
        await throughput(many, 50, 100_000)()
        await throughput(few, 50, 100_000)()
        holds = await asyncio.gather(
            *(large.reserve(BODY, api="openai-chat", agent="bot", session=f"s{n}") for n in range(10_000))
        )
        pair = await interleave(throughput(many, 64, 3200), throughput(few, 64, 3200), _ROUNDS)
        pair.report("100,000 accounts and 10,000 open holds, beside 10 accounts", "calls/s", at_least=0.9)
        await check_ledger(large, many.count * CALL_USD, sum((hold.usd for hold in holds), Decimal(0)))
        await check_ledger(small, few.count * CALL_USD)


def large_requests() -> dict[str, bytes]:
    """Three shapes of about 1 MB."""
    line = 'def handle(order):\n    return {"id": order.id, "total": order.total * 1.2}  # with tax\n'
    turn = [{"role": "user", "content": line * 12}, {"role": "assistant", "content": line * 12}]
    call = {"id": "call_1", "type": "function", "function": {"name": "read", "arguments": '{"path": "a.py"}'}}
    step = [
        {"role": "assistant", "content": None, "tool_calls": [call]},
        {"role": "tool", "tool_call_id": "call_1", "content": line * 10},
    ]
    shapes = {
        "one long document": [{"role": "user", "content": line * 10_700}],
        "900 turns": turn * 435,
        "1,700 tool steps": step * 860,
    }
    return {name: json.dumps(BODY | {"messages": messages}).encode() for name, messages in shapes.items()}


async def _large_request(folder: Path) -> None:
    async with Enforcer.from_config(write_config(folder)) as enforcer:
        calls = 0
        for name, raw in large_requests().items():

            async def parse(raw: bytes = raw) -> None:
                json.loads(raw)

            ours = EarmarkCall(enforcer, 1, raw)
            pair = await interleave(latency_ms(ours, 40), latency_ms(parse, 40))
            pair.report(f"1 MB, {name}: parse, quote, hold and settle, beside json.loads", "ms", at_most=2)
            calls += ours.count
        await check_ledger(enforcer, calls * CALL_USD)


async def _long_conversation(folder: Path) -> None:
    async with Enforcer.from_config(write_config(folder)) as enforcer:
        spent = sum([await _turns(enforcer, model) for model in (CLAUDE, GPT)], Decimal(0))
        await check_ledger(enforcer, spent)


async def _turns(enforcer: Enforcer, model: str, count: int = 20) -> Decimal:
    """Each round replays the last turns of a conversation, whose earlier ones have left their anchor."""
    conversation, turns, spent = Conversation(model), list[bytes](), Decimal(0)
    for number in range(130):
        conversation.read_a_file(1_100)
        if number >= 129 - count:
            turns.append(json.dumps(conversation.body).encode())
    sessions = itertools.count()

    async def turn(raw: bytes, session: int) -> float:
        nonlocal spent
        tokens, began = len(raw) * 10 // 48, time.perf_counter()
        hold = await enforcer.reserve(raw, api=conversation.api, agent="bot", session=f"{model}-{session}")
        spent += await hold.settle({"usage": {"input_tokens": tokens, "output_tokens": 300}})
        return time.perf_counter() - began

    async def ours() -> float:
        session = next(sessions)
        return statistics.median([await turn(raw, session) for raw in turns][1:]) * 1000

    async def parse() -> None:
        json.loads(turns[count // 2])

    pair = await interleave(ours, latency_ms(parse, count))
    pair.report(f"A turn of 150,000 tokens to {model}, with anchors, beside json.loads", "ms", at_most=3)
    return spent


async def _tokenizer_stall(folder: Path) -> None:
    """The longest that the event loop is kept from a 1 ms timer while a 1 MB request is tokenized."""
    tight = [{"name": "tight", "limit": 1, "period": "daily"}]
    body = json.loads(large_requests()["one long document"]) | {"model": "gpt-4.1"}
    async with Enforcer.from_config(write_config(folder, budgets=tight)) as enforcer:
        await asyncio.to_thread(enforcer.quote, body, api="openai-chat")  # waits for the vocabulary
        began, longest = time.perf_counter(), 0.0
        reserving = asyncio.create_task(enforcer.reserve(body, api="openai-chat"))
        while not reserving.done():
            before = time.perf_counter()
            await asyncio.sleep(0.001)
            longest = max(longest, time.perf_counter() - before)
        total = time.perf_counter() - began
        await check_ledger(enforcer, Decimal(0), (await reserving).usd)
        print("1 MB near the limit")
        print(f"    held in {total * 1000:.0f} ms; the loop's longest pause was {longest * 1000:.1f} ms")


def main() -> None:
    for part in (_beside_the_guard, _at_scale, _large_request, _long_conversation, _tokenizer_stall):
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(part(Path(folder)))
