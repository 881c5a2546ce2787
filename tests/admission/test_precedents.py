"""A call that follows a precedent must get the very hold that its own plan would have given it."""

import copy
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from earmark import Refusal
from earmark.admission import Call, decision
from earmark.pricing import Target
from tests.support.rig import budget, chat
from tests.support.traffic import recorded_calls, target_of

PLENTY = budget(limit=1_000_000)
TOOL = {"type": "function", "function": {"name": "read", "parameters": {"type": "object"}}}
CLAUDE = "claude-sonnet-4-5"


@pytest.fixture
def plans(monkeypatch):
    """Grows by one for each call that needed a plan."""
    made, make_plan = [], decision.make_plan
    monkeypatch.setattr(decision, "make_plan", lambda *given: made.append(1) or make_plan(*given))
    return made


async def outcome(rig, call, *, by_plan=False):
    precedents = rig.enforcer.gate.precedents
    known = precedents.by_kind
    if by_plan:
        precedents.by_kind = {}
    try:
        hold = await rig.enforcer.admit(copy.copy(call))
    except Refusal as refusal:
        return refusal.code, refusal.message
    finally:
        precedents.by_kind |= known
    await hold.release()
    headers = {name: value for name, value in hold.headers.items() if name != "X-Budget-Hold-Id"}
    return hold.ticket._replace(id="", taken_ms=0), hold.edits, hold.cap, headers


async def compare(rig, calls):
    for call in calls:
        assert await outcome(rig, call) == await outcome(rig, call, by_plan=True), call


def random_call(chance):
    api, model, provider = chance.choice(
        [
            ("openai-chat", "gpt-4o", None),
            ("openai-chat", "gpt-5", "azure"),
            ("openai-chat", "grok-3", "x-ai"),
            ("openai-chat", "deepseek-chat", None),
            ("openai-chat", "free", None),
            ("anthropic-messages", CLAUDE, None),
        ]
    )
    extras = [{}, {}, {"stream": True}, {"tools": [TOOL]}, {"n": 2}, {"service_tier": "priority"}]
    text = "x" * chance.choice([1, 100, 9000, 16_200, 17_000]) + "é" * chance.randrange(50)
    body = chat(chance.choice([None, 500, 16_384]), model, text, **chance.choice(extras))
    labels = {"agent": chance.choice(["bot", "poor"])}
    return Call(body, api, labels, Target(provider), editable=chance.random() < 0.8)


@pytest.mark.parametrize(
    "budgets",
    [
        [PLENTY],
        [PLENTY, budget(name="tight", limit="0.30", when={"agent": "poor"})],
        [PLENTY, budget(name="strict", limit="0.50", clamp=False, when={"agent": "poor"})],
        [PLENTY, budget(name="each", limit=100, max_per_call="0.05", when={"agent": "poor"})],
        [PLENTY, budget(name="trial", action="shadow", when={"agent": "poor"})],
        [budget(limit=100, per="model", when={"agent": "poor"})],
    ],
)
async def test_both_ways_give_the_same_hold(start, plans, budgets):
    rig, chance = await start(*budgets), random.Random(1)
    await compare(rig, [random_call(chance) for _ in range(400)])
    assert len(plans) < 2 * 400 - 30


async def test_both_ways_agree_on_recorded_traffic(start, plans):
    rig = await start(PLENTY)
    calls = [
        Call(line["request"], line["api"], {"agent": "bot"}, target_of(line)) for line in recorded_calls()
    ]
    await compare(rig, calls)
    assert len(plans) < 2 * len(calls) - 100


async def test_a_call_gets_a_plan_only_when_the_room_is_short(start, plans):
    rig = await start(budget(limit=1))
    await rig.set_clock(
        datetime.now(UTC).replace(second=10) + timedelta(minutes=1)
    )  # precedents last for one
    await rig.ledger.read_clock(0)
    for text in ("a", "bb", "ccc"):
        await rig.spend(3000, chat(3000, text=text))
    assert len(plans) == 1
    assert (await rig.reserve(chat(3000))).cap == 1000
    assert len(plans) == 2


async def test_a_precedent_ends_with_its_minute_since_rates_can(start, plans):
    rig = await start(PLENTY)
    await rig.spend()
    await rig.shift(60)
    await rig.ledger.read_clock(0)
    await rig.spend()
    assert len(plans) == 2


async def test_a_new_price_outdates_the_precedents(start, site):
    rig = await start(PLENTY)
    assert [(await rig.reserve(chat(1000))).usd for _ in range(2)] == [Decimal("0.10")] * 2
    site.write(PLENTY, prices={"big": {"input": 0, "output": 200, "max_output_tokens": 100_000}})
    assert (await rig.reserve(chat(1000))).usd == Decimal("0.20")


async def test_precedents_keep_no_text(start):
    rig = await start(PLENTY)
    pdf = {"type": "file", "file": {"file_data": "data:application/pdf;base64," + "c2VjcmV0" * 20}}
    for text in ("secret", [pdf]):
        await rig.reserve(chat(100, "gpt-4o", text, tools=[TOOL], user="secret"))
    kept = repr(rig.enforcer.gate.precedents.by_kind)
    assert "gpt-4o" in kept and "secret" not in kept and "c2VjcmV0" not in kept
