"""A rolling upgrade, and its rollback: the release and the checkout at work on one ledger."""

import asyncio
import json
from contextlib import ExitStack
from decimal import Decimal

import aiohttp
import pytest

from earmark import Usage
from earmark.admission import poll_call
from earmark.demo import hosts
from earmark.demo.process import free_port
from earmark.demo.provider import prompt
from earmark.errors import BudgetPaused
from tests.support import Site
from tests.support.rig import budget

_TRADE_TICKETS = """
import asyncio, sys
from earmark import Enforcer, Usage

async def main():
    async with Enforcer.from_config("earmark.yaml") as enforcer:
        await enforcer.resume(sys.argv[1]).settle(Usage(output_tokens=500))
        await enforcer.controls.pause("agent", "runaway")
        body = {"model": "big", "max_tokens": 2000, "messages": [{"role": "user", "content": "hi"}]}
        hold = await enforcer.reserve(body, api="openai-chat", sub_budget=sys.argv[2])
        print(hold.ticket.encode())

asyncio.run(main())
"""

_SETTLE = """
import asyncio, sys
from earmark import Enforcer, Usage

async def main():
    async with Enforcer.from_config("earmark.yaml") as enforcer:
        for ticket in sys.argv[1:]:
            await enforcer.resume(ticket).settle(Usage(output_tokens=500))

asyncio.run(main())
"""


async def test_the_release_reads_the_holds_that_the_short_way_writes(release, site, start):
    rig = await start(budget(limit=10))
    await rig.spend(1000)  # the account exists, so the next two take the short way
    ended, running = await rig.spend(1000), await rig.reserve()
    for hold in (ended, running):
        assert (await rig.ledger.store.client.get(f"earmark:{{0}}:hold:{hold.id}")).startswith(
            b"\x86\xa5state"
        )

    tickets = ended.ticket.encode(), running.ticket.encode()
    await asyncio.to_thread(release.script, site.folder, _SETTLE, *tickets)

    assert await rig.books() == ("0.25", "0.00", "0.00")


async def test_each_ends_the_others_holds_and_obeys_the_others_controls(release, site, start):
    rig = await start(budget())
    child = await rig.controls.delegate("0.50", lifetime=3600, agent="bot")
    ours = await rig.reserve()

    theirs = await asyncio.to_thread(
        release.script, site.folder, _TRADE_TICKETS, ours.ticket.encode(), child.token
    )

    assert await rig.books() == ("0.05", "0.00", "0.20")
    await rig.enforcer.resume(theirs).settle(Usage(output_tokens=1000))
    assert await rig.books() == ("0.15", "0.00", "0.00")
    with pytest.raises(BudgetPaused):
        await rig.reserve(agent="runaway")


@pytest.mark.slow
async def test_the_release_reads_a_ledger_that_the_checkout_began(release, site, start):
    rig = await start(budget())
    await rig.spend(1000)
    await rig.reserve()
    await rig.controls.top_up("daily", "bot", 1)
    await rig.enforcer.close()

    [row] = json.loads(release.run(site.config, "status", "--json"))
    assert (row["spent"], row["held"], row["limit"]) == ("0.10", "0.10", "2.00")
    [row] = json.loads(release.run(site.config, "report", "--json"))
    assert Decimal(row["usd"]) == Decimal("0.10")


async def _burst(envoys, agent):
    async def call(envoy, stream):
        content = prompt("Hello.", caller=agent)
        body = {"model": "test-model", "max_tokens": 1000, "stream": stream}
        body["messages"] = [{"role": "user", "content": content}]
        async with session.post(f"{envoy.url}/v1/chat/completions", json=body) as response:
            await response.read()
            return response.status

    async with aiohttp.ClientSession(headers={"x-agent-id": agent}) as session:
        return await asyncio.gather(*(call(envoy, n % 2 == 0) for n in range(8) for envoy in envoys))


@pytest.mark.slow
def test_old_envoy_configs_share_a_budget_across_an_old_and_a_new_service(release, tmp_path, provider):
    site, http_port = Site(tmp_path), free_port()
    site.write()
    with ExitStack() as stack:

        def run(process):
            stack.callback(process.kill)
            return process.wait_ready()

        def envoy(*options):
            port = free_port()
            places = ["--listen", f"127.0.0.1:{port}", "--upstream", provider.url, *options]
            return run(hosts.start_envoy(tmp_path, release.run(site.config, "envoy-config", *places), port))

        old, new = run(release.serve(site.config)), run(hosts.start_serve(site.config, http_port=http_port))
        before_old, before_new = envoy("--authz", old.address), envoy("--authz", new.address)
        # Envoy may send a call's check to one replica, and its log entry to another.
        new_then_old = envoy("--authz", old.address, "--authz-http", f"127.0.0.1:{http_port}")
        old_then_new = envoy("--authz", new.address, "--authz-http", old.http)
        arrangements = {
            "new": [before_new],
            "new-then-old": [new_then_old],
            "old-then-new": [old_then_new],
            "all": [before_old, before_new, new_then_old, old_then_new],
        }
        for agent, envoys in arrangements.items():
            statuses = asyncio.run(_burst(envoys, agent))
            row = site.settled(agent)
            assert set(statuses) == ({200, 429} if agent == "all" else {200}), agent
            assert (row["spent"], row["estimated"]) == (provider.invoice(agent), 0), agent
        assert Decimal("0.95") <= provider.invoice("all") <= 1


_SETTLE_EACH = """
import asyncio, sys
from earmark import Enforcer

async def main():
    async with Enforcer.from_config("earmark.yaml") as enforcer:
        for ticket in sys.argv[1:]:
            await enforcer.resume(ticket).settle({"usage": {"prompt_tokens": 10, "completion_tokens": 10}})

asyncio.run(main())
"""


async def test_the_release_ends_holds_for_what_it_cannot_price(release, site, start):
    rig = await start(budget())
    rerank = {"model": "rerank-v3.5", "query": "a", "documents": ["b"]}
    holds = [
        await rig.enforcer.reserve(rerank, api="rerank", agent="bot"),
        await rig.reserve({"model": "claude-opus-9", "max_tokens": 10, "messages": []}),
        await rig.enforcer.admit(poll_call()),
    ]

    await asyncio.to_thread(
        release.script, site.folder, _SETTLE_EACH, *(hold.ticket.encode() for hold in holds)
    )

    account = await rig.account()
    assert (account.spent, account.held) == (sum(hold.usd for hold in holds), 0)
