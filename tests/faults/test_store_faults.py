"""A store that fails in mid-burst, judged by the provider's invoice."""

import asyncio
import math

import pytest
import uvloop

from earmark import Enforcer
from tests.faults.burst import AGENTS, MID_BURST, burst_through, judge
from tests.faults.outages import is_direct
from tests.support import until_async

ALLOWANCE = "0.10"


@pytest.fixture(params=["direct", "client"])
def through(request, monkeypatch, provider):
    """Runs a burst through a fault, on each of a sender's two ways to the store."""
    if request.param == "client":
        monkeypatch.setattr("earmark.ledger.sender._BATCHES_BEFORE_DIRECT", math.inf)

    async def run(enforcer, fault):
        async def strike(go_on):
            await until_async(lambda: is_direct(enforcer) == (request.param == "direct"))
            await fault(go_on)

        await burst_through(enforcer, provider, strike)

    return run


@pytest.fixture(params=["closed", "graduated"])
def allowance(request, site):
    grace = {"seconds": 600, "allowance": ALLOWANCE}
    site.defaults |= {"on_outage": request.param, "grace": grace, "store_timeout": 0.5}
    return ALLOWANCE if request.param == "graduated" else 0


@pytest.mark.parametrize("fault", ["kill", "freeze"])
async def test_a_store_that_restarts_or_stalls(site, server, provider, through, allowance, fault):
    async def fail_for_a_while(go_on):
        getattr(server, fault)()
        go_on()
        await until_async(lambda: enforcer.controls.ledger.down_since)
        if allowance:
            await until_async(lambda: len(provider.received) > MID_BURST + AGENTS)
        await asyncio.to_thread(server.start)
        server.thaw()

    async with Enforcer.from_config(site.write()) as enforcer:
        await through(enforcer, fail_for_a_while)
        await judge(enforcer, provider, allowance)


async def test_a_store_that_flushes_its_scripts(site, server, provider, through):
    async def flush(go_on):
        go_on()
        for _ in range(20):
            server.client.script_flush()
            await asyncio.sleep(0.002)

    async with Enforcer.from_config(site.write()) as enforcer:
        await through(enforcer, flush)
        await judge(enforcer, provider)


# By a word that each has, whether it is packed or JSON.
@pytest.mark.parametrize("operation", [b"labels", b"output_nanos"], ids=["reserve", "finish"])
async def test_a_store_that_applies_a_command_and_loses_the_reply(site, relay, provider, through, operation):
    async def lose(go_on):
        go_on()
        for lost in range(1, 6):
            relay.lose_replies(1, to=operation)
            await until_async(lambda lost=lost: relay.lost == lost or provider.invoice() > 0.9)

    async with Enforcer.from_config(site.write()) as enforcer:
        await through(enforcer, lose)
        await judge(enforcer, provider)
    assert relay.lost


def test_a_store_that_restarts_under_uvloop(site, server, provider):
    """LiteLLM and `earmark serve` run on it, and its transports fail in ways of their own."""

    async def run():
        async def restart(go_on):
            assert is_direct(enforcer)
            server.kill()
            go_on()
            await asyncio.to_thread(server.start)

        async with Enforcer.from_config(site.write()) as enforcer:
            await burst_through(enforcer, provider, restart)
            await judge(enforcer, provider)

    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        runner.run(run())


async def test_a_control_whose_reply_is_lost_is_applied_once(site, relay):
    async with Enforcer.from_config(site.write()) as enforcer:
        relay.lose_replies(2, to=b'"pay_in"')
        await enforcer.controls.top_up("agent-daily", "bot", 1)
        assert (relay.lost, (await enforcer.controls.account("agent-daily", "bot")).limit) == (2, 2)
