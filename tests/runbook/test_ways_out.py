"""The runbook's rows for when the store, or earmark itself, is in the way."""

import pytest
from prometheus_client import REGISTRY

from earmark import BudgetExceeded, BudgetUnavailable, Enforcer, Usage
from earmark.demo import hosts
from earmark.demo.process import free_port
from tests.extauthz.rig import CHAT, chat, client_session
from tests.support import Site, until_async
from tests.support.rig import budget


def store_is(up):
    return until_async(lambda: REGISTRY.get_sample_value("earmark_store_up") == up)


async def test_calls_resume_when_the_store_is_back(start, server):
    rig = await start(budget(), store_timeout=0.3)
    running = await rig.reserve()
    server.kill()
    await store_is(0)
    with pytest.raises(BudgetUnavailable):
        await rig.reserve()
    await running.settle(Usage(output_tokens=500))

    server.start()
    await store_is(1)

    await rig.spend(1000)
    assert await rig.books() == ("0.15", "0.00", "0.00")
    assert await rig.controls.warnings() == []


async def test_a_healthy_ledger_in_the_same_process_hides_no_outage(start, server, tmp_path):
    rig = await start(budget(), store_timeout=0.3)
    server.kill()
    await store_is(0)

    (tmp_path / "other").mkdir()
    other = Site(tmp_path / "other")
    other.write(budget())
    async with Enforcer.from_config(other.config):
        assert REGISTRY.get_sample_value("earmark_store_up") == 0

        await rig.enforcer.close()
        assert REGISTRY.get_sample_value("earmark_store_up") == 1


async def test_shadow_lets_the_next_call_through_even_without_the_store(start, site, server):
    rig = await start(budget(), store_timeout=0.3)
    await rig.spend(10_000)
    with pytest.raises(BudgetExceeded):
        await rig.reserve()

    site.write(budget(), store_timeout=0.3, shadow=True)
    await rig.spend(1000)
    server.kill()
    await rig.spend(1000)


async def test_an_envoy_config_printed_in_shadow_passes_calls_while_serve_is_down(site, earmark, provider):
    nobody, statuses = f"127.0.0.1:{free_port()}", []
    for shadow in (False, True):
        site.write(shadow=shadow, store="${ONLY_SERVE_HAS_IT}")
        port = free_port()
        options = ["--listen", f"127.0.0.1:{port}", "--upstream", provider.url, "--authz", nobody]
        with hosts.start_envoy(site.folder, (await earmark("envoy-config", *options)).stdout, port) as envoy:
            async with client_session() as session, session.post(envoy.url + CHAT, json=chat()) as response:
                statuses.append(response.status)

    assert statuses == [503, 200]
