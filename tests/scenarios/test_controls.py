"""Changes at run time, which every process sees on its next request, and sub-budgets."""

import asyncio
from decimal import Decimal

import pytest

from tests.scenarios.doors import chat, outcomes
from tests.support import until_async


async def through(doors, agent):
    return [(await door.call(chat(), agent=agent)).outcome for door in doors]


async def test_a_limit_changed_in_mid_burst_binds_the_next_request(door, books, provider):
    running = asyncio.create_task(door.burst(3, chat(gate="burst"), agent=books.agent))
    await until_async(lambda: len(provider.lines()) == 3)

    books.site.run("limit", "set", books.budget, books.agent, "0.50")
    lowered = asyncio.create_task(door.burst(10, chat(gate="burst"), agent=books.agent))
    await until_async(lambda: len(provider.lines()) >= 4)
    provider.open("burst")
    assert outcomes(await running) == {"served": 3}
    assert "budget_exceeded" in outcomes(await lowered)
    assert Decimal("0.475") <= provider.invoice() <= Decimal("0.50")

    books.site.run("limit", "set", books.budget, books.agent, "2.00")
    await door.burst(20, chat(), agent=books.agent)
    assert Decimal("1.90") <= provider.invoice() <= Decimal("2.00")


async def test_a_limit_can_be_imported_and_cleared(doors, books, tmp_path):
    limits = tmp_path / "limits.csv"
    limits.write_text(f"account,limit\n{books.agent},0\n{books.other},5\n")

    books.site.run("limit", "import", books.budget, limits)
    assert await through(doors, books.agent) == ["budget_exceeded"] * 3
    assert await through(doors, books.other) == ["served"] * 3

    books.site.run("limit", "clear", books.budget, books.agent)
    assert await through(doors, books.agent) == ["served"] * 3


async def test_a_top_up_buys_that_much_more(doors, books, provider):
    await doors[0].call(chat(cap=100_000), agent=books.agent)
    assert await through(doors, books.agent) == ["budget_exceeded"] * 3

    books.site.run("top-up", books.budget, books.agent, "0.50")
    await asyncio.gather(*(door.burst(4, chat(), agent=books.agent) for door in doors))

    assert Decimal("1.45") <= provider.invoice() <= Decimal("1.50")


async def test_a_paused_agent_is_refused_until_it_is_resumed(doors, books, provider):
    books.site.run("pause", books.agent)
    assert await through(doors, books.agent) == ["budget_paused"] * 3
    assert provider.received == []
    assert await through(doors, books.other) == ["served"] * 3

    books.site.run("resume", books.agent)
    assert await through(doors, books.agent) == ["served"] * 3


async def test_a_corrected_estimate_gives_the_money_back(door, books, provider):
    body = chat(cap=100_000, stream=True, gate="never", gate_after_chunks=2, on_disconnect="stop")
    cut = await door.call(body, agent=books.agent, on_chunk=lambda chunk: True)
    await books.settled()
    refusal = await door.call(chat(), agent=books.agent)
    assert refusal.outcome == "budget_exceeded"
    assert "estimated" in refusal.error["message"]
    await until_async(lambda: provider.in_flight == 0)

    await books.controls.correct(cut.headers["X-Budget-Hold-Id"], provider.invoice(), reason="as invoiced")

    assert (await door.call(chat(), agent=books.agent)).outcome == "served"
    account = await books.settled()
    assert (account.spent, account.estimated) == (provider.invoice(), 0)


async def test_an_edited_limit_keeps_the_spend_and_a_bad_edit_keeps_the_config(door, books, provider):
    await door.burst(3, chat(), agent=books.agent)

    books.write(limit="0.50")
    await door.burst(12, chat(), agent=books.agent)
    assert Decimal("0.475") <= provider.invoice() <= Decimal("0.50")

    # A worker that no call has reached since the edit knows only the limit before it.
    books.write(limit="0.50", period="fortnightly")
    assert set(outcomes(await door.burst(12, chat(), agent=books.agent))) <= {"served", "budget_exceeded"}
    assert provider.invoice() <= Decimal("1.00")


async def test_a_tree_of_sub_agents_passes_no_limit_at_any_level(door, books, provider):
    # Each level promises more than the one above it has.
    ceilings = {"a": "0.60", "a/x": "0.35", "a/y": "0.35", "a/y/z": "5.00", "b": "0.60", "b/x": "0.25"}
    tokens = {}
    for path, dollars in ceilings.items():
        parent = tokens.get(path.rpartition("/")[0])
        owner = {"parent": parent} if parent else {"agent": books.agent}
        tokens[path] = (await books.controls.delegate(dollars, lifetime=600, **owner)).token
    assert (await books.account()).held == 0

    def burst(path):
        return door.burst(10, chat(caller=path, delay_seconds=0.05), sub_budget=tokens[path])

    await burst("a/y/z")
    assert Decimal("0.33") <= provider.invoice("a/y/z") <= Decimal("0.35")
    await asyncio.gather(*map(burst, ceilings))

    for path, dollars in ceilings.items():
        assert provider.invoice(path) <= Decimal(dollars), path
    assert Decimal("0.95") <= provider.invoice() <= Decimal("1.00")
    assert (await books.settled()).spent == provider.invoice()
    assert not any(
        token in str(seen.headers) or token.encode() in seen.raw
        for token in tokens.values()
        for seen in provider.received
    )


async def test_a_sub_agent_cannot_spend_under_another_name(door, books, provider):
    child = await books.controls.delegate("0.50", lifetime=600, agent=books.agent)

    await door.call(chat(), sub_budget=child.token, agent=books.other)

    assert (await books.settled()).spent == provider.invoice() > 0
    assert (await books.account(books.other)).spent == 0


@pytest.mark.parametrize("how", ["revoked", "made up"])
async def test_a_token_that_does_not_stand_buys_nothing(door, books, provider, how):
    child = await books.controls.delegate("0.50", lifetime=600, agent=books.agent)
    token = (await books.controls.delegate("0.50", lifetime=600, parent=child.token)).token
    assert (await door.call(chat(), sub_budget=token)).outcome == "served"

    if how == "revoked":
        await books.controls.revoke(child.token)
    else:
        token = token[:-8] + "A" * 8
    reply = await door.call(chat(), sub_budget=token, agent=books.agent)

    assert (reply.status, reply.outcome) == (401, "invalid_credential")
    assert len(provider.received) == 1
