"""What a budget does near its limit and at it, other than refuse."""

import asyncio
from decimal import Decimal

import pytest

from earmark.demo.provider import UNLISTED_MODEL, prompt
from tests.scenarios.doors import CHAT, MESSAGES, chat, outcomes

CHAIN = ["test-model", "test-cheap", "test-tiny"]


async def one_by_one(door, books, bodies):
    replies = []
    for body in bodies:
        replies.append(await door.call(body, agent=books.agent))
        await books.settled()
    return replies


async def test_warn_lets_calls_through_and_says_so(door, books, provider):
    books.write(action="warn")

    first, second = await one_by_one(door, books, [chat(cap=15_000)] * 2)

    assert outcomes([first, second]) == {"served": 2}
    assert [line.cap for line in provider.lines()] == [15_000, 15_000]
    assert (second.headers["X-Budget-Warning"], second.headers["X-Budget-Spend-Percentage"]) == (
        "true",
        "1.50",
    )
    assert (await books.account()).spent == provider.invoice()


async def test_throttle_allows_a_few_calls_a_minute_past_the_limit(door, books, provider):
    books.write(action="throttle", calls_per_minute=3)
    assert outcomes(await door.burst(5, chat(), agent=books.agent)) == {"served": 5}
    await books.controls.adjust(books.budget, books.agent, "0.50", reason="spent elsewhere")

    replies = await door.burst(10, chat(), agent=books.agent)

    assert outcomes(replies) == {"served": 3, "budget_throttled": 7}
    assert len(provider.lines()) == 8
    assert all(1 <= int(r.headers["Retry-After"]) <= 60 for r in replies if r.status == 429)


async def test_overage_moves_the_hard_stop(door, books, provider):
    books.write(overage=0.1)

    await door.burst(20, chat(), agent=books.agent)

    assert Decimal("1.05") <= provider.invoice() <= Decimal("1.10")


async def test_without_clamping_a_call_that_does_not_fit_is_refused(door, books, provider):
    books.write(clamp=False)

    replies = await one_by_one(door, books, [chat(cap=100_000), chat()])

    assert [reply.status for reply in replies] == [429, 200]
    assert [line.cap for line in provider.lines()] == [1000]


async def test_max_per_call_limits_any_single_call(door, books, provider):
    books.write(max_per_call="0.05")

    replies = await one_by_one(door, books, [chat(), chat(cap=None), chat(" the" * 80_000, cap=10)])

    assert [reply.outcome for reply in replies] == ["served", "served", "quote_too_large"]
    assert all(Decimal("0.04") < line.usd <= Decimal("0.05") for line in provider.lines())


async def test_past_a_share_of_the_budget_calls_go_to_a_cheaper_model(door, books, provider):
    books.write(downgrade={"chain": CHAIN, "at": 0.5})

    early, *late = await one_by_one(door, books, [chat(cap=6000), chat(), chat(stream=True)])

    assert [line.model for line in provider.lines()] == ["test-model", "test-cheap", "test-cheap"]
    assert "X-Budget-Downgraded-To" not in early.headers
    for reply in late:
        assert reply.headers["X-Budget-Downgraded-From"] == "test-model"
        assert reply.headers["X-Budget-Downgraded-To"] == "test-cheap"
    assert (await books.account()).spent == provider.invoice()


async def test_a_call_that_does_not_fit_goes_down_the_chain_before_its_cap_is_lowered(door, books, provider):
    books.write(downgrade={"chain": CHAIN})

    await one_by_one(door, books, [chat(cap=60_000)] * 2)

    assert [(line.model, line.cap) for line in provider.lines()] == [
        ("test-cheap", 60_000),
        ("test-tiny", 60_000),
    ]
    assert (await books.account()).spent == provider.invoice()


async def test_a_burst_with_downgrades_stays_inside_the_limit(door, books, provider):
    books.write(downgrade={"chain": CHAIN[:2]})

    await door.burst(30, chat(cap=4000, delay_seconds=0.05), agent=books.agent)

    assert {line.model for line in provider.lines()} == set(CHAIN[:2])
    assert Decimal("0.95") <= provider.invoice() <= Decimal("1.00")


async def test_a_loop_is_stopped_early_and_a_long_conversation_is_not(door, books, provider):
    books.write(limit=100, loop_breaker={"max_repeats": 5, "repeat_window": 600, "max_spend": 5})

    async def loop():
        return [await door.call(chat(caller="stuck"), agent=books.agent) for _ in range(30)]

    async def converse():
        # As an agent's tool loop does: the same last message, after an ever longer history.
        turn = {"role": "user", "content": prompt("Go on.", caller="busy", output_tokens=3)}
        messages, replies = [], []
        for _ in range(200):
            messages.append(turn)
            replies.append(await door.call(chat() | {"messages": messages}, agent=books.other))
            messages.append({"role": "assistant", "content": "Done."})
        return replies

    stuck, busy = await asyncio.gather(loop(), converse())

    assert [reply.outcome for reply in stuck] == ["served"] * 5 + ["loop_detected"] * 25
    assert provider.invoice("stuck") < 1
    assert outcomes(busy) == {"served": 200}
    assert {line.cap for line in provider.lines("busy")} == {1000}


async def test_a_trip_on_fast_spend_pauses_the_account_until_it_is_resumed(door, books, provider):
    books.write(limit=100, loop_breaker={"max_spend": "0.35", "spend_window": 600})

    replies = await one_by_one(door, books, [chat(f"Attempt {n}.") for n in range(6)])

    assert [reply.outcome for reply in replies] == ["served"] * 4 + ["loop_detected"] * 2
    assert 0 < int(replies[-1].headers["Retry-After"]) <= 300
    assert await books.controls.resume("agent", books.agent)
    assert (await door.call(chat(), agent=books.agent)).outcome == "served"


async def test_retries_of_a_failing_call_are_not_a_loop(door, books, provider):
    books.write(loop_breaker={"max_repeats": 3})
    provider.queue(2, status=500)

    for _ in range(3):  # an SDK's first try and its two retries
        if (reply := await door.call(chat(), agent=books.agent)).status != 500:
            break

    assert reply.outcome == "served"
    assert len(provider.received) == 3


SHADOWS = {"one budget": {"action": "shadow"}, "the switch": {"settings": {"shadow": True}}}


@pytest.mark.parametrize("shadow", SHADOWS.values(), ids=SHADOWS)
async def test_shadow_counts_what_it_would_have_done(door, books, provider, shadow):
    books.write(**shadow)

    replies = await one_by_one(door, books, [chat(cap=6000)] * 5)

    assert outcomes(replies) == {"served": 5}
    assert {line.cap for line in provider.lines()} == {6000}
    account = await books.account()
    assert (account.spent, account.would_clamp, account.would_refuse) == (provider.invoice(), 1, 3)


async def test_shadow_changes_nothing_that_the_caller_or_the_provider_sees(door, bare, books, provider):
    books.write(action="shadow", limit="0.01", downgrade={"chain": CHAIN}, loop_breaker={"max_repeats": 1})
    provider.script(output_tokens=200)
    calls = [
        (CHAT, chat()),
        (CHAT, chat()),
        (CHAT, chat(cap=None)),
        (CHAT, chat(model=UNLISTED_MODEL)),
        (CHAT, chat(stream=True) | {"stream_options": {"include_usage": True}}),
        (MESSAGES, chat(model="claude-haiku-4-5", stream=True)),
    ]

    for api, body in calls:
        plain, shadowed = [await way.call(body, api=api, agent=books.agent) for way in (bare, door)]

        sent_plain, sent_shadowed = provider.received[-2:]
        assert sent_shadowed.body == sent_plain.body
        assert shadowed.outcome == plain.outcome == "served"
        assert _steady([shadowed.body, shadowed.chunks]) == _steady([plain.body, plain.chunks])
        assert not [name for name in shadowed.headers if name.startswith("x-budget")]

    before = (await books.settled()).spent
    for way in (bare, door):
        await way.call(chat(stream=True), agent=books.agent)
    sent_plain, sent_shadowed = provider.received[-2:]
    assert sent_shadowed.body == sent_plain.body | {"stream_options": {"include_usage": True}}
    assert (await books.settled()).spent == before + sent_shadowed.usd


def _steady(value):
    """Without the fields that differ from one answer to the next."""
    if isinstance(value, dict):
        return {name: _steady(item) for name, item in value.items() if name not in ("id", "created")}
    return [_steady(item) for item in value] if isinstance(value, list) else value
