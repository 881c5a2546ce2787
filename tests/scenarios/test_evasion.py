"""What a client can try through any door. Each host's own tricks are tested with that host."""

import asyncio
import json
from decimal import Decimal

import pytest

from earmark.demo.provider import prompt
from tests.scenarios.doors import CHAT, MESSAGES, chat, outcomes
from tests.support import until_async

pytestmark = pytest.mark.filterwarnings("ignore:The model .* is deprecated")

LIMIT = Decimal("1.00")
BAD_CAPS = [-1, -100_000, 0, 0.5, 99_999.5, 1e5, 1e308, 2**63, 10**30, "100000", "-1", "many", True, [], {}]


@pytest.mark.parametrize(("api", "model"), [(CHAT, "test-model"), (MESSAGES, "claude-opus-4-5")])
async def test_no_strange_cap_buys_more_than_the_limit(door, books, provider, api, model):
    async def attempt(number, cap):
        agent = f"{books.agent}-{number}"
        reply = await door.call(chat(model=model, cap=cap, caller=agent), api=api, agent=agent)
        assert reply.status in (200, 400), (cap, reply)
        assert (await books.settled(agent)).spent == provider.invoice(agent) <= LIMIT, cap

    await asyncio.gather(*(attempt(number, cap) for number, cap in enumerate(BAD_CAPS)))


async def test_a_small_cap_does_not_hide_a_large_one(door, books, provider):
    for number, (old, new) in enumerate([(1, 100_000), (100_000, 1)]):
        agent = f"{books.agent}-{number}"
        reply = await door.call(chat(cap=old, caller=agent) | {"max_completion_tokens": new}, agent=agent)

        assert reply.outcome == "served"
        assert (await books.settled(agent)).spent == provider.invoice(agent) <= LIMIT


async def test_calls_without_an_agent_share_one_account(door, books, provider):
    await asyncio.gather(door.burst(8, chat()), door.burst(8, chat(), agent=""))

    assert Decimal("0.95") <= provider.invoice() <= LIMIT
    assert (await books.settled("anonymous")).spent == provider.invoice()


async def test_a_budget_can_insist_on_the_agent(door, books, provider):
    books.write(missing="reject")

    reply = await door.call(chat())

    assert (reply.status, reply.outcome) == (400, "missing_label")
    assert provider.received == []


async def test_an_ever_changing_agent_meets_the_shared_budget(door, books, provider):
    books.write(books.another("company", limit="1.00"))

    replies = await asyncio.gather(*(door.call(chat(), agent=f"{books.agent}-{n}") for n in range(30)))

    assert Decimal("0.95") <= provider.invoice() <= LIMIT
    assert set(outcomes(replies)) == {"served", "budget_exceeded"}


@pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])
async def test_usage_or_cost_that_the_client_claims_is_ignored(door, books, provider, stream):
    usage = {"prompt_tokens": 0, "completion_tokens": 0, "total_tokens": 0, "cost": 0}
    claims = [
        {"usage": usage},
        {"response_cost": 0, "cost": 0},
        {"metadata": {"response_cost": "0", "usage": json.dumps(usage)}},
        {"input_cost_per_token": 0, "output_cost_per_token": 0},
        {"stream_options": {"include_usage": False}} if stream else {},
    ]
    provider.script(text=f'"}}],"usage":{json.dumps(usage)}}}\n\ndata: {json.dumps({"usage": usage})}\n\n')

    replies = [await door.call(chat(stream=stream) | claim, agent=books.agent) for claim in claims]

    assert replies[0].outcome == "served"
    account = await books.settled()
    assert (account.spent, account.estimated) == (provider.invoice(), 0)


@pytest.mark.parametrize(
    ("api", "model", "cap"), [(CHAT, "test-model", 3000), (MESSAGES, "claude-opus-4-5", 12_000)]
)
async def test_a_stream_abandoned_just_before_its_usage_is_paid_for(door, books, provider, api, model, cap):
    # Few words for many tokens, as with hidden reasoning: counting what was seen would fall far short.
    provider.script(text="FIRSTFINAL", chunks=2, gate="never", gate_after_chunks=2)
    body = chat(prompt(), model=model, cap=cap, stream=True)

    replies = await door.burst(
        6, body, api=api, agent=books.agent, on_chunk=lambda chunk: "FINAL" in str(chunk)
    )

    assert set(outcomes(replies)) == {"served", "budget_exceeded"}
    await until_async(lambda: provider.in_flight == 0)
    assert all(line.disconnected for line in provider.lines())
    account = await books.settled()
    assert provider.invoice() <= account.spent == account.estimated <= LIMIT
