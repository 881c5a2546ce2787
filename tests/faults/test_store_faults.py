"""A store that fails in mid-burst, judged by the provider's invoice."""

import asyncio

import pytest

from earmark import Enforcer
from tests.faults.burst import burst_through, judge
from tests.support import until_async

ALLOWANCE = "0.10"


@pytest.fixture(params=["closed", "graduated"])
def allowance(request, site):
    grace = {"seconds": 600, "allowance": ALLOWANCE}
    site.defaults |= {"on_outage": request.param, "grace": grace, "store_timeout": 0.5}
    return ALLOWANCE if request.param == "graduated" else 0


@pytest.mark.parametrize("fault", ["kill", "freeze"])
async def test_a_store_that_restarts_or_stalls(site, server, provider, allowance, fault):
    async def fail_for_a_while(go_on):
        go_on()
        getattr(server, fault)()
        await until_async(lambda: enforcer.controls.ledger.down_since)
        if allowance:
            served = len(provider.received)
            await until_async(lambda: len(provider.received) > served or enforcer._books.outage._grace)
        await asyncio.to_thread(server.start)
        server.thaw()

    async with Enforcer.from_config(site.write()) as enforcer:
        await burst_through(enforcer, provider, fail_for_a_while)
        await judge(enforcer, provider, allowance)


async def test_a_store_that_flushes_its_scripts(site, server, provider):
    async def flush(go_on):
        go_on()
        for _ in range(20):
            server.client.script_flush()
            await asyncio.sleep(0.002)

    async with Enforcer.from_config(site.write()) as enforcer:
        await burst_through(enforcer, provider, flush)
        await judge(enforcer, provider)


@pytest.mark.parametrize("operation", [b'"reserve"', b'"finish"'])
async def test_a_store_that_applies_a_command_and_loses_the_reply(site, relay, provider, operation):
    async def lose(go_on):
        go_on()
        for lost in range(1, 6):
            relay.lose_replies(1, to=operation)
            await until_async(lambda lost=lost: relay.lost == lost or provider.invoice() > 0.9)

    async with Enforcer.from_config(site.write()) as enforcer:
        await burst_through(enforcer, provider, lose)
        await judge(enforcer, provider)
    assert relay.lost


async def test_a_control_whose_reply_is_lost_is_applied_once(site, relay):
    async with Enforcer.from_config(site.write()) as enforcer:
        relay.lose_replies(2, to=b'"adjust"')
        await enforcer.controls.top_up("agent-daily", "bot", 1)
        assert (relay.lost, (await enforcer.controls.account("agent-daily", "bot")).limit) == (2, 2)
