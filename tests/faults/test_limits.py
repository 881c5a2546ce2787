"""Past a stated limit the refusal is clear, and nothing grows with the number of callers."""

import asyncio
import gc
import json
import sys
import tracemalloc

import pytest

from earmark import BudgetBusy, BudgetExceeded
from earmark.admission import Waiter
from earmark.budgets import MAX_LABEL_CHARS, MAX_LABELS
from earmark.errors import InvalidRequest, RequestTooLarge
from earmark.pricing.vocabulary import VOCABULARY
from earmark.wire import MAX_BODY_BYTES, MAX_DEPTH
from tests.support import until_async
from tests.support.calls import (
    API,
    DAY_MS,
    STRICT,
    answer,
    body,
    cents_of,
    enforcer_for,
    reserve,
    shift_clock,
    spend,
)

SESSIONS = {"name": "session", "per": "session", "limit": "0.02", "period": "daily", "clamp": False}


@pytest.fixture(autouse=True)
def vocabulary():
    """Loaded now, since a door would load it in the background while memory is being measured."""
    VOCABULARY.get()


def nested(levels):
    """A request whose deepest value is that many levels down."""
    return json.dumps(body(1) | {"metadata": "X"}).replace('"X"', "[" * (levels - 1) + "]" * (levels - 1))


async def test_a_body_past_the_limit_is_refused_before_it_is_copied(site):
    too_large = bytes(MAX_BODY_BYTES + 1)
    async with enforcer_for(site) as enforcer:
        tracemalloc.start()
        try:
            with pytest.raises(RequestTooLarge, match=f"the limit is {MAX_BODY_BYTES:,}") as refusal:
                await enforcer.reserve(too_large, api=API, agent="bot")
            _, peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert refusal.value.status == 413
    assert peak_bytes < MAX_BODY_BYTES / 10


@pytest.mark.parametrize("levels", [MAX_DEPTH + 1, 1_000_000])
async def test_a_body_past_the_depth_limit_is_refused(site, levels):
    async with enforcer_for(site) as enforcer:
        await enforcer.reserve(nested(MAX_DEPTH), api=API, agent="bot")
        with pytest.raises(InvalidRequest, match=f"more than {MAX_DEPTH} levels"):
            await enforcer.reserve(nested(levels), api=API, agent="bot")
        assert await cents_of(enforcer) == (0, 1)


async def test_labels_past_their_limits_are_refused(site):
    most = {f"label{number}": "é" * MAX_LABEL_CHARS for number in range(MAX_LABELS)}
    async with enforcer_for(site) as enforcer:
        await spend(enforcer, 1, **most)
        with pytest.raises(InvalidRequest, match=f"'agent' is longer than {MAX_LABEL_CHARS}"):
            await reserve(enforcer, 1, agent="x" * (MAX_LABEL_CHARS + 1))
        with pytest.raises(InvalidRequest, match=f"at most {MAX_LABELS} labels"):
            await reserve(enforcer, 1, agent="one more", **most)


async def test_past_max_waiting_a_caller_is_told_to_retry_and_the_line_is_served(site):
    async with enforcer_for(site, max_waiting=20) as enforcer:
        blocker = await reserve(enforcer, 100)
        line = [asyncio.create_task(spend(enforcer, 1)) for _ in range(20)]
        await until_async(lambda: enforcer.gate.lines.waiting == 20)
        with pytest.raises(BudgetBusy, match="too many calls are waiting"):
            await reserve(enforcer, 1)
        await blocker.release()
        await asyncio.gather(*line)
        assert await cents_of(enforcer) == (20, 0)


async def test_a_long_line_costs_each_caller_no_more_than_a_short_one(site, monkeypatch):
    """Each caller's quote shrinks when its tokens are counted, which is after it has joined the line."""
    looks = 0

    class Watched(Waiter):
        def __getattribute__(self, name):
            nonlocal looks
            looks += name == "size_nanos"
            return super().__getattribute__(name)

    async def call():
        await (await enforcer.reserve(request, api=API, agent="bot")).release()

    monkeypatch.setattr("earmark.admission.decision.Waiter", Watched)
    request = body(200) | {"model": "gpt-4o"}
    async with enforcer_for(site, STRICT | {"limit": "0.10"}) as enforcer:
        await asyncio.gather(*(call() for _ in range(500)))
    assert looks < 500 * 20


async def use_sessions(enforcer, numbers):
    """Each is served, waits for its own hold, and is refused: all the ways in which a door notes one."""

    async def use(session):
        first = await reserve(enforcer, 2, session=session)
        with pytest.raises(BudgetBusy):
            await reserve(enforcer, 2, session=session)
        await first.settle(answer(2))
        with pytest.raises(BudgetExceeded):
            await reserve(enforcer, 2, session=session)

    for start in range(0, len(numbers), 100):
        await asyncio.gather(*(use(f"made-up-{number}") for number in numbers[start : start + 100]))


async def test_made_up_sessions_do_not_grow_a_doors_memory(site, monkeypatch):
    monkeypatch.setattr("earmark.admission.outage._MAX_REMEMBERED", 100)

    async def blocks_after(numbers):
        await use_sessions(enforcer, numbers)
        enforcer.gate.refusals.flush()
        await enforcer.controls.ledger.read_clock(0)
        gc.collect()
        return sys.getallocatedblocks()

    async with enforcer_for(site, SESSIONS, max_wait=0) as enforcer:
        before = await blocks_after(range(200))
        assert await blocks_after(range(200, 1000)) - before < 600  # less than one object for each


async def lifetimes_ms(enforcer):
    """Of each key that belongs to an account or a hold. One that never expires has -1."""
    client = enforcer.controls.ledger.store.client
    keys = [key for key in await client.keys() if not key.endswith((b":meta", b":events"))]
    return {key: await client.pttl(key) for key in keys}


@pytest.mark.parametrize(
    "budget",
    [
        {},
        {"loop_breaker": {"max_spend": 5, "max_repeats": 5}},
        {"forget_after": "1h", "period": "total"},
    ],
    ids=["daily", "loop breaker", "forget_after"],
)
async def test_all_that_the_store_knows_of_a_session_expires(site, budget):
    async with enforcer_for(site, SESSIONS | budget, max_wait=0, correction_window="1h") as enforcer:
        await use_sessions(enforcer, range(5))
        lifetimes = await lifetimes_ms(enforcer)
    assert len(lifetimes) > 10
    assert {key: ms for key, ms in lifetimes.items() if not 0 < ms <= DAY_MS} == {}


async def test_the_store_forgets_sessions_when_their_period_has_passed(site, monkeypatch):
    monkeypatch.setattr("earmark.ledger.script.REPEAT_SECONDS", 1)
    async with enforcer_for(site, SESSIONS, correction_window=0) as enforcer:
        ledger = enforcer.controls.ledger
        resets_at = (await enforcer.controls.account("session", "any")).resets_at
        last_second_ms = resets_at.timestamp() * 1000 - 1000

        async def spend_in_the_last_second():
            await ledger.store.client.flushall()
            await shift_clock(enforcer, last_second_ms - await ledger.read_clock(0))
            await asyncio.gather(*(spend(enforcer, 1, session=f"made-up-{number}") for number in range(10)))
            return await ledger.read_clock(0) < last_second_ms + 1000

        await until_async(spend_in_the_last_second)

        async def is_empty():
            return not await lifetimes_ms(enforcer)

        await until_async(is_empty)
