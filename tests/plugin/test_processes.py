"""The proxy as an operator runs it: from the example's config, with several workers, which can die."""

import asyncio
import os
import re
import signal
from decimal import Decimal
from pathlib import Path

import pytest
import yaml

from earmark import Enforcer
from earmark.demo import hosts
from earmark.demo.process import StartError
from tests.plugin.calls import burst, chat
from tests.plugin.conftest import Gateway, client_of
from tests.support import until_async

EXAMPLE = Path(__file__).parents[2] / "examples" / "litellm.yaml"


def example(provider):
    settings = yaml.safe_load(EXAMPLE.read_text())
    settings["model_list"] = [
        hosts.deployment(entry["model_name"], provider.url) for entry in settings["model_list"]
    ]
    return settings | {"general_settings": {"disable_model_info_refresh": True}}


def test_the_proxy_does_not_start_without_a_valid_config(site, provider):
    site.write({"name": "daily", "limt": 1, "period": "daily"})

    with (
        pytest.raises(StartError, match="exited"),
        hosts.start_litellm(site.folder, example(provider), site.config),
    ):
        pass

    assert "limt" in next(site.folder.glob("litellm-*.log")).read_text()


async def test_a_worker_that_is_killed_in_mid_burst_loses_no_charge(site, provider):
    site.write()
    with hosts.start_litellm(site.folder, example(provider), site.config, workers=2, forked=True) as proxy:
        workers = [int(pid) for pid in re.findall(r"Started server process \[(\d+)\]", proxy.log)]
        async with Enforcer.from_config(site.config) as enforcer, client_of(proxy) as client:
            gateway = Gateway(site, client, enforcer)
            gateway.write({"hold_ttl": 3})
            provider.script(gate="killed")

            async def calls_through(worker, count):
                """The other worker is stopped until this one has taken them."""
                (other,), expected = set(workers) - {worker}, provider.in_flight + count
                os.kill(other, signal.SIGSTOP)
                calls = [asyncio.create_task(gateway.post(chat("gpt-4o", 10_000))) for _ in range(count)]
                await until_async(lambda: provider.in_flight == expected)
                os.kill(other, signal.SIGCONT)
                return calls

            doomed, spared = [await calls_through(worker, 3) for worker in workers]
            os.kill(workers[0], signal.SIGKILL)
            provider.open("killed")
            await asyncio.gather(*doomed, return_exceptions=True)

            assert [reply.status_code for reply in await asyncio.gather(*spared)] == [200] * 3
            assert set(await burst(gateway, 8, chat("gpt-4o", 10_000))) == {"served", "budget_exceeded"}
            account = await gateway.covers(provider)
            assert provider.invoice() > Decimal("0.95")
            assert Decimal("0.30") < account.estimated < Decimal("0.35")


async def test_a_request_is_freed_without_the_garbage_collector(gateway):
    for _ in range(20):
        response = await gateway.post(chat(cap=10, text="count the requests in memory"))
    assert int(response.json()["choices"][0]["message"]["content"]) < 10
