"""One call at a time: what it is charged, and what its caller sees."""

import asyncio
from datetime import UTC, datetime
from decimal import Decimal

import openai
import pytest

from earmark.demo.provider import UNLISTED_MODEL, prompt
from tests.scenarios.doors import CHAT, COMPLETIONS, EMBEDDINGS, MESSAGES, RESPONSES, chat
from tests.support import until_async

LONG = prompt(
    " the" * 3000, output_tokens=70, cached_tokens=2000, cache_write_tokens=500, reasoning_tokens=20
)
CACHED = [{"type": "text", "text": LONG, "cache_control": {"type": "ephemeral"}}]
BODIES = {
    CHAT: chat(LONG, model="gpt-4o"),
    MESSAGES: chat(CACHED, model="claude-haiku-4-5"),
    RESPONSES: {"model": "gpt-5", "input": LONG, "max_output_tokens": 1000},
    COMPLETIONS: {"model": "gpt-3.5-turbo-instruct", "prompt": "Once upon", "max_tokens": 100},
    EMBEDDINGS: {"model": "text-embedding-3-small", "input": " the" * 3000},
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("api", BODIES)
async def test_the_charge_is_the_invoice_streamed_or_not(door, books, provider, api):
    bodies = [BODIES[api]] if api == EMBEDDINGS else [BODIES[api], BODIES[api] | {"stream": True}]

    for body in bodies:
        assert (await door.call(body, api=api, agent=books.agent)).outcome == "served"

    assert [line.api for line in provider.lines()] == [api] * len(bodies)
    account = await books.settled()
    assert (account.spent, account.estimated) == (provider.invoice(), 0)


@pytest.mark.parametrize(("api", "model"), [(CHAT, "gpt-4o"), (MESSAGES, "claude-haiku-4-5")])
async def test_chunks_arrive_as_they_are_sent(door, books, provider, api, model):
    provider.script(text="onetwosix", chunks=3, gate="read", gate_after_chunks=2)

    def open_the_gate_at_the_first_word(chunk):
        if "one" in str(chunk).replace("None", ""):
            provider.open("read")

    body = chat(model=model, stream=True)
    async with asyncio.timeout(60):
        reply = await door.call(body, api=api, agent=books.agent, on_chunk=open_the_gate_at_the_first_word)

    deltas = [choice.get("delta") for chunk in reply.chunks for choice in chunk.get("choices", [chunk])]
    pieces = [delta.get("content") or delta.get("text") for delta in deltas if delta]
    assert list(filter(None, pieces)) == ["one", "two", "six"]


async def test_a_provider_error_costs_nothing(door, books, provider):
    replies = await asyncio.gather(
        *(door.call(chat(status=500, stream=stream), agent=books.agent) for stream in (False, True))
    )

    assert [reply.status for reply in replies] == [500, 500]
    assert (await books.settled()).spent == provider.invoice() == 0


async def test_a_provider_that_dies_mid_stream_is_not_undercharged(door, books, provider):
    with pytest.raises(Exception, match=r"(?i)connection|incomplete|complete"):
        await door.call(chat(stream=True, die_after_chunks=3), agent=books.agent)

    account = await books.settled()
    assert account.spent == account.estimated >= provider.invoice() > 0


async def test_an_empty_request_still_takes_a_hold(door, books, provider):
    provider.script(gate="held")
    body = {"model": "test-tiny", "max_tokens": 1, "messages": [{"role": "user", "content": ""}]}
    call = asyncio.create_task(door.call(body, agent=books.agent))
    await until_async(provider.lines)

    assert (await books.account()).held >= provider.invoice() > 0
    provider.open("held")
    assert (await call).outcome == "served"
    assert (await books.settled()).spent == provider.invoice()


async def test_an_unknown_model_is_refused_with_the_lines_that_price_it(door, books, provider):
    reply = await door.call(chat(model=UNLISTED_MODEL), agent=books.agent)

    assert (reply.status, reply.outcome) == (400, "unknown_model")
    assert all(word in reply.error["message"] for word in ("prices:", UNLISTED_MODEL, "input:", "output:"))
    assert provider.received == []
    account = await books.account()
    assert account.spent == account.held == 0


async def test_a_body_that_is_not_json_gets_a_clear_400(door, books, provider):
    reply = await door.post(b'{"model": "test-model", "messages": [', books.agent)

    assert reply.status == 400
    assert "JSON" in reply.error["message"]
    assert provider.received == []
    account = await books.account()
    assert account.spent == account.held == 0


async def test_replies_tell_what_remains_and_warn_near_the_limit(door, books, provider):
    early = await door.call(chat(cap=8500), agent=books.agent)
    account = await books.settled()

    assert "X-Budget-Warning" not in early.headers
    assert Decimal(early.headers["X-Budget-Remaining-Usd"]) == 1
    [asked] = await books.enforcer.remaining(agent=books.agent)
    assert asked.remaining == 1 - provider.invoice()
    for stream in (False, True):
        remaining = 1 - provider.invoice()
        late = await door.call(chat(cap=1, stream=stream), agent=books.agent)
        await books.settled()
        assert Decimal(late.headers["X-Budget-Remaining-Usd"]) == remaining
        assert datetime.fromisoformat(late.headers["X-Budget-Reset"]) == account.resets_at
        assert late.headers["X-Budget-Warning"] == "true"
        assert late.headers["X-Budget-Spend-Percentage"] == "0.85"
        assert late.headers["X-Budget-Current-Spend-Cents"] == "85"
        assert late.headers["X-Budget-Limit-Cents"] == "100"
        assert late.headers["X-Budget-Period"] == "daily"


@pytest.fixture
async def spent(door, books):
    """An account with less left than any call costs."""
    await books.controls.adjust(books.budget, books.agent, "0.99999", reason="spent elsewhere")
    return await books.account()


@pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])
async def test_the_refusal(door, books, provider, spent, stream):
    seconds_left = (spent.resets_at - datetime.now(UTC)).total_seconds()

    reply = await door.call(chat(stream=stream), agent=books.agent)

    assert reply.status == 429
    assert reply.body == {
        "error": {
            "type": "budget_exceeded",
            "code": "budget_exceeded",
            "param": None,
            "message": f"Budget '{books.budget}' for agent '{books.agent}' has $0.00001 of $1.00 left; "
            f"it resets at {spent.resets_at:%Y-%m-%dT%H:%M:%SZ}.",
            "details": {
                "budget": books.budget,
                "account": books.agent,
                "period": "daily",
                "limit_cents": 100,
                "current_spend_cents": 99,
            },
        }
    }
    assert reply.headers["x-should-retry"] == "false"
    assert seconds_left - 120 <= int(reply.headers["Retry-After"]) <= seconds_left + 2
    assert provider.received == []


async def test_the_refusal_in_anthropics_envelope(door, books, spent):
    reply = await door.call(chat(model="claude-haiku-4-5"), api=MESSAGES, agent=books.agent)

    assert (reply.status, reply.body["type"], reply.error["type"]) == (429, "error", "rate_limit_error")
    assert f"Budget '{books.budget}' for agent '{books.agent}'" in reply.error["message"]
    assert reply.headers["x-should-retry"] == "false"


@pytest.mark.parametrize("door", ["litellm", "envoy"], indirect=True)
async def test_the_sdk_does_not_retry_a_refusal(door, books, spent):
    client = door.sdks.openai.with_options(max_retries=2)

    with pytest.raises(openai.RateLimitError) as refusal:
        await client.chat.completions.create(**chat(), extra_headers={"X-Agent-ID": books.agent})

    assert refusal.value.code == "budget_exceeded"
    assert refusal.value.request.headers["x-stainless-retry-count"] == "0"
