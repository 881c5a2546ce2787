import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from decimal import Decimal

import openai
import pytest
import uvloop

import earmark
from earmark import blocking
from tests.core.conftest import PRICES, chat


def test_the_public_names():
    assert " ".join(earmark.__all__) == (
        "AccountStatus BudgetBusy BudgetExceeded BudgetUnavailable ConfigError ControlError Controls "
        "EarmarkError Enforcer Hold NoUsage Quote Refusal SubBudget Usage read_usage"
    )
    assert all(getattr(earmark, name).__name__ == name for name in earmark.__all__)


def test_the_core_loads_no_host():
    program = "import sys; from earmark import *; import earmark.blocking; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert not {"litellm", "grpc", "aiohttp", "sqlalchemy"} & set(loaded.stdout.split())


def test_quote_and_cost_need_no_store(site):
    enforcer = earmark.Enforcer.from_config(site.write(prices=PRICES))
    quote = enforcer.quote(chat(n=3), api="openai-chat")
    assert (quote.output_tokens, quote.usd, quote.bounded) == (3000, Decimal("0.30"), True)
    usage = earmark.Usage(input_tokens=2_000_000, cache_read_tokens=1_000_000)
    assert enforcer.cost(usage, model="gpt-4o", at=datetime(2026, 1, 1, tzinfo=UTC)) == Decimal("3.75")
    assert not (site.folder / "earmark-data").exists()


def test_threads_share_a_blocking_enforcer(site, provider):
    client = openai.OpenAI(base_url=f"{provider.url}/v1", api_key="test", max_retries=0)

    def call(_):
        try:
            with enforcer.reserve(chat(model="test-model"), api="openai-chat", agent="bot") as hold:
                return hold.settle(client.chat.completions.create(**hold.body))
        except blocking.BudgetExceeded:
            return 0

    with blocking.Enforcer.from_config(site.write()) as enforcer, ThreadPoolExecutor(30) as threads:
        costs = list(threads.map(call, range(30)))
        assert Decimal("0.95") <= sum(costs) == provider.invoice() <= 1
        enforcer.controls.acting_as("ana").top_up("agent-daily", "bot", 1)
        assert enforcer.remaining(agent="bot")[0].remaining == 2 - provider.invoice()
        provider.script(status=500)
        with pytest.raises(openai.InternalServerError):
            call(0)
        assert enforcer.remaining(agent="bot")[0].spent == provider.invoice()


def test_it_runs_on_uvloop(site):
    async def spend():
        async with earmark.Enforcer.from_config(site.write(prices=PRICES, on_outage="closed")) as enforcer:
            for _ in range(20):
                hold = await enforcer.reserve(chat(100), api="openai-chat", agent="bot")
                await hold.settle(earmark.Usage(output_tokens=100))
            return await enforcer.remaining(agent="bot")

    assert uvloop.run(spend())[0].spent == Decimal("0.20")
