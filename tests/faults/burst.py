"""Agents that call the provider until their budget is gone, and the judge of what they were billed."""

import asyncio
from decimal import Decimal

import aiohttp

from earmark import BudgetBusy, BudgetExceeded, BudgetUnavailable
from tests.support import until_async

LIMIT = Decimal("1.00")
AGENTS = 12
MID_BURST = 40  # calls, of about 200
_PATIENCE_SECONDS = 120


def request(max_tokens=100, **script):
    """By default it holds a little over a cent, and costs half a cent."""
    directive = " ".join(f"{name}={value}" for name, value in {"output_tokens": 50, **script}.items())
    return {
        "model": "test-model",
        "max_tokens": max_tokens,
        "messages": [{"role": "user", "content": f"[[{directive}]]"}],
    }


async def burst(enforcer, url):
    async def agent(session):
        while True:
            try:
                hold = await enforcer.reserve(request(), api="openai-chat", agent="bot")
            except BudgetExceeded as refusal:
                if "as last known" not in refusal.message:
                    return
                await asyncio.sleep(0.05)
            except (BudgetUnavailable, BudgetBusy):
                await asyncio.sleep(0.05)
            else:
                async with hold, session.post(f"{url}/v1/chat/completions", json=hold.body) as response:
                    await hold.settle(await response.json())

    async with (
        asyncio.timeout(_PATIENCE_SECONDS),
        aiohttp.ClientSession() as session,
        asyncio.TaskGroup() as agents,
    ):
        for _ in range(AGENTS):
            agents.create_task(agent(session))


def stop_in_mid_burst(provider):
    """The provider keeps back its answers from then on. Returns a function that lets them go."""
    provider.queue(MID_BURST)
    provider.script(gate="fault")
    return lambda: provider.open("fault")


async def all_at_the_provider(provider, doors=1):
    await until_async(lambda: len(provider.received) >= MID_BURST + doors * AGENTS)


async def burst_through(enforcer, provider, fault, doors=1):
    """Run a burst to its end. `fault` strikes while every agent has a call at the provider, and gets a
    function that lets those be answered.
    """
    go_on = stop_in_mid_burst(provider)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(burst(enforcer, provider.url))
        await all_at_the_provider(provider, doors)
        await fault(go_on)


async def books_of(enforcer):
    """The burst's account, as soon as it can be read and holds nothing."""

    async def row():
        try:
            [found] = await enforcer.controls.accounts()
        except BudgetUnavailable:
            return None
        assert found.held == 0, found
        return found

    return await until_async(row)


async def judge(enforcer, provider, allowance=0):
    """With no door lost, every call is on the books exactly once, and the whole budget was there to spend."""
    books = await books_of(enforcer)
    assert (books.spent, books.estimated) == (provider.invoice(), 0)
    assert LIMIT * Decimal("0.95") <= provider.invoice() <= LIMIT + Decimal(allowance)


async def judge_estimates(enforcer, provider):
    """Where a call's cost was lost, its hold is charged, and shown as estimated."""
    books = await books_of(enforcer)
    assert books.spent - books.estimated < provider.invoice() < books.spent
    assert LIMIT * Decimal("0.95") <= books.spent <= LIMIT
