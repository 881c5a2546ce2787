"""The two promises: the invoice never passes the limit, and no caller is refused while money is there."""

import asyncio
import os
import re
import signal
from contextlib import contextmanager
from decimal import Decimal

import pytest

from earmark import Enforcer
from tests.scenarios.doors import CHAT, MESSAGES, chat, outcomes
from tests.support import until, until_async

LIMIT = Decimal("1.00")
MOST = Decimal("0.95")


@pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])
async def test_a_burst_spends_the_budget_and_no_more(door, books, provider, stream):
    replies = await door.burst(100, chat(stream=stream, delay_seconds=0.2), agent=books.agent)

    assert MOST <= provider.invoice() <= LIMIT
    served = len(provider.lines())
    assert outcomes(replies) == {"served": served, "budget_exceeded": 100 - served}
    assert {reply.status for reply in replies} == {200, 429}
    account = await books.settled()
    assert (account.spent, account.estimated) == (provider.invoice(), 0)


async def test_three_doors_and_two_providers_share_one_budget(doors, books, provider):
    ten_cents = {CHAT: {}, MESSAGES: {"model": "claude-sonnet-4-5", "cap": 6600}}
    kinds = [(door, api) for door in doors for api in ten_cents]

    def call(door, api, stream):
        body = chat(**ten_cents[api], stream=stream, caller=door.name, gate="burst")
        return asyncio.create_task(door.call(body, api=api, agent=books.agent))

    # One call of each kind is at the provider first, or the quickest door would take it all.
    calls = [call(*kind, stream=False) for kind in kinds]
    await until_async(lambda: len(provider.lines()) == len(kinds))
    calls += [call(*kinds[n % len(kinds)], stream=n % 4 < 2) for n in range(100 - len(kinds))]
    await until_async(lambda: len(provider.lines()) >= 9)
    provider.open("burst")
    replies = await asyncio.gather(*calls)

    assert MOST <= provider.invoice() <= LIMIT
    assert {(line.caller, line.api) for line in provider.lines()} == {(door.name, api) for door, api in kinds}
    served = len(provider.lines())
    assert outcomes(replies) == {"served": served, "budget_exceeded": 100 - served}
    row = books.site.settled(books.agent, books.budget)
    assert (row["limit"], row["spent"], row["estimated"]) == (LIMIT, provider.invoice(), 0)


@contextmanager
def stopped(process):
    process.stop()
    try:
        yield
    finally:
        process.restart()


@contextmanager
def workers_stopped(proxy):
    """Their master serves nothing, and is slow to start. It is only kept from replacing them for a while."""
    workers = re.findall(r"Started server process \[(\d+)\]", proxy.log)
    proxy.signal(signal.SIGSTOP)
    try:
        for worker in workers:
            os.kill(int(worker), signal.SIGTERM)
        yield
    finally:
        proxy.signal(signal.SIGCONT)
        until(lambda: proxy.log.count("startup complete") == 2 * len(workers))


async def test_a_restart_of_every_process_loses_nothing(doors, litellm, serve, envoy, books, provider):
    for door in doors:
        await door.burst(2, chat(), agent=books.agent)
    before = books.site.settled(books.agent, books.budget)
    assert before["spent"] == provider.invoice() > Decimal("0.60")

    await books.enforcer.close()
    with stopped(envoy), stopped(serve), workers_stopped(litellm):
        await until_async(lambda: not (books.folder / "earmark-data/ledger/store.sock").exists())

    assert books.site.settled(books.agent, books.budget) == before
    async with Enforcer.from_config(books.site.config) as enforcer:
        doors[0].enforcer = enforcer
        await asyncio.gather(*(door.burst(5, chat(), agent=books.agent) for door in doors))
        assert [(await door.call(chat(), agent=books.agent)).status for door in doors] == [429] * 3
    assert MOST <= books.site.settled(books.agent, books.budget)["spent"] == provider.invoice() <= LIMIT


async def test_a_call_that_asks_for_ten_times_the_budget_gets_a_lower_cap(door, books, provider):
    reply = await door.call(chat(cap=100_000), agent=books.agent)

    assert reply.outcome == "served"
    [line] = provider.lines()
    assert MOST <= line.usd <= LIMIT
    assert reply.headers["X-Budget-Output-Cap"] == str(line.cap)


async def test_a_cap_that_fits_is_left_alone(door, books, provider):
    reply = await door.call(chat(cap=9000), agent=books.agent)

    assert provider.lines()[0].cap == 9000
    assert "X-Budget-Output-Cap" not in reply.headers


async def test_uncapped_calls_that_fit_in_all_are_all_served(door, books, provider):
    body = chat(model="gpt-4o", cap=None, output_tokens=200, delay_seconds=0.05)

    replies = await door.burst(100, body, agent=books.agent)

    assert outcomes(replies) == {"served": 100}
    assert {reply.body["choices"][0]["finish_reason"] for reply in replies} == {"stop"}
    assert round(provider.invoice(), 1) == LIMIT / 5
    assert (await books.settled()).spent == provider.invoice()


async def test_uncapped_calls_that_never_stop_writing_stay_inside_the_limit(door, books, provider):
    await door.burst(10, chat(cap=None), agent=books.agent)

    assert MOST <= provider.invoice() <= LIMIT


async def test_every_choice_is_paid_for(door, books, provider):
    await door.burst(6, chat() | {"n": 4}, agent=books.agent)

    assert MOST <= provider.invoice() <= LIMIT
    assert (await books.settled()).spent == provider.invoice()


async def test_a_call_waits_for_the_holds_of_others_and_keeps_its_cap(door, books, provider):
    body = chat(cap=9000, output_tokens=10, gate="first")
    first = asyncio.create_task(door.call(body, agent=books.agent))
    await until_async(provider.lines)
    second = asyncio.create_task(door.call(body, agent=books.agent))

    # A small call passes it, which gives it the time to reach the provider if it wrongly could.
    assert (await door.call(chat(cap=10), agent=books.agent)).outcome == "served"
    assert [line.cap for line in provider.lines()] == [9000, 10]
    provider.open("first")

    assert outcomes([await first, await second]) == {"served": 2}
    assert [line.cap for line in provider.lines()] == [9000, 10, 9000]


async def test_a_wait_that_runs_out_is_busy_and_not_exceeded(door, books, provider):
    books.write(settings={"max_wait": 0.2})
    first = asyncio.create_task(door.call(chat(cap=9000, gate="first"), agent=books.agent))
    await until_async(provider.lines)

    reply = await door.call(chat(cap=9000), agent=books.agent)
    provider.open("first")
    await first

    assert (reply.status, reply.outcome, reply.headers["x-should-retry"]) == (429, "budget_busy", "true")
    assert len(provider.lines()) == 1


async def test_an_agent_at_its_limit_does_not_affect_another(door, books, provider):
    await door.call(chat(cap=100_000, caller="spent"), agent=books.agent)
    await books.settled()

    refused, served = await asyncio.gather(
        door.burst(5, chat(caller="spent"), agent=books.agent),
        door.burst(5, chat(caller="fresh"), agent=books.other),
    )

    assert (outcomes(refused), outcomes(served)) == ({"budget_exceeded": 5}, {"served": 5})
    assert (await books.settled(books.other)).spent == provider.invoice("fresh")


async def test_no_session_passes_its_limit_and_no_agent_its_own(door, books, provider):
    books.write(books.another("session", per=["agent", "session"], limit="0.40"))

    def burst(session):
        return door.burst(10, chat(caller=session, delay_seconds=0.05), agent=books.agent, session=session)

    alone = await burst("a")
    assert MOST * Decimal("0.40") <= provider.invoice("a") <= Decimal("0.40")
    assert {r.error["details"]["account"] for r in alone if r.status != 200} == {f"{books.agent}/a"}

    await asyncio.gather(*map(burst, "bcd"))
    assert all(provider.invoice(session) <= Decimal("0.40") for session in "bcd")
    assert MOST <= provider.invoice() <= LIMIT


async def test_a_call_counts_against_its_agent_its_team_and_the_company(door, books, provider):
    team, company = books.another("team", per="team", limit="0.50"), books.another("company", limit="0.80")
    books.write(team, company)

    def burst(team):
        return [
            door.burst(4, chat(caller=team), agent=f"{books.agent}-{team}-{n}", team=team) for n in range(3)
        ]

    await asyncio.gather(*burst("red"), *burst("blue"))

    assert MOST * Decimal("0.80") <= provider.invoice() <= Decimal("0.80")
    assert (await books.settled("all", company["name"])).spent == provider.invoice()
    for name in ("red", "blue"):
        assert (await books.settled(name, team["name"])).spent == provider.invoice(name) <= Decimal("0.50")
