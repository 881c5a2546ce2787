"""Agents that call the provider until their budget is gone, and the judge of what they were billed.

As a program, it is a library door in a process of its own: burst.py CONFIG URL [CLOCK_ERROR_SECONDS].
"""

import asyncio
import sys
import time
from decimal import Decimal

import aiohttp

from earmark import BudgetBusy, BudgetExceeded, BudgetUnavailable, Enforcer
from tests.support import until_async

LIMIT = Decimal("1.00")
AGENTS = 12
MID_BURST = 40  # calls, of about 200


def request(**script):
    """It holds a little over a cent, and costs half a cent."""
    directive = " ".join(f"{name}={value}" for name, value in {"output_tokens": 50, **script}.items())
    return {
        "model": "test-model",
        "max_tokens": 100,
        "messages": [{"role": "user", "content": f"[[{directive}]]"}],
    }


async def burst(enforcer, url, **labels):
    async def agent(session):
        while True:
            try:
                hold = await enforcer.reserve(request(), api="openai-chat", agent="bot", **labels)
            except BudgetExceeded as refusal:
                if "as last known" not in refusal.message:
                    return
                await asyncio.sleep(0.05)
            except (BudgetUnavailable, BudgetBusy):
                await asyncio.sleep(0.05)
            else:
                async with hold, session.post(f"{url}/v1/chat/completions", json=hold.body) as response:
                    await hold.settle(await response.json())

    async with aiohttp.ClientSession() as session, asyncio.TaskGroup() as agents:
        for _ in range(AGENTS):
            agents.create_task(agent(session))


async def burst_through(enforcer, provider, fault, **labels):
    """Run a burst to its end. `fault` gets a function that lets the calls in flight be answered."""
    provider.queue(MID_BURST)
    provider.script(gate="fault")
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(burst(enforcer, provider.url, **labels))
        await until_async(lambda: len(provider.received) >= MID_BURST + AGENTS // 2)
        await fault(lambda: provider.open("fault"))


async def books_of(controls):
    """The burst's account, as soon as it can be read and holds nothing."""

    async def row():
        try:
            [found] = await controls.accounts()
        except BudgetUnavailable:
            return None
        assert found.held == 0, found
        return found

    return await until_async(row)


async def judge(enforcer, provider, allowance=0):
    """With no door lost, every call is on the books exactly once, and the whole budget was there to spend."""
    books = await books_of(enforcer.controls)
    assert (books.spent, books.estimated) == (provider.invoice(), 0)
    assert LIMIT * Decimal("0.95") <= provider.invoice() <= LIMIT + Decimal(allowance)


async def _main(config, url, clock_error_seconds="0"):
    true_time = time.time
    time.time = lambda: true_time() + float(clock_error_seconds)
    enforcer = Enforcer.from_config(config)
    print("ready", flush=True)
    sys.stdin.readline()
    async with enforcer:
        await burst(enforcer, url, org="acme")


if __name__ == "__main__":
    asyncio.run(_main(*sys.argv[1:]))
