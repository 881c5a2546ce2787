"""The provider's invoice against a $1 budget: earmark, and LiteLLM's own key budgets, in the same proxy."""

import asyncio
import tempfile
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp

from bench import proxies
from bench.setting import check_ledger, settled, write_config
from earmark import Enforcer
from earmark.demo.process import Process
from earmark.demo.provider import Provider, prompt

_COLUMNS = ("earmark", "LiteLLM, `fail_closed_budget_enforcement`", "LiteLLM, default")
_ANSWER_SECONDS = 3  # so that the calls of a burst overlap
_PAUSE_SECONDS = 0.5  # between calls in a row, for LiteLLM to record each cost


class Case(NamedTuple):
    title: str
    calls: int
    body: dict[str, Any]
    output_tokens: int | None = None  # by default, the model writes until it is stopped
    in_a_row: bool = False
    outage: bool = False


_TEN_CENTS = {"model": "gpt-4o", "max_tokens": 10_000}
_CASES = (
    Case(
        "15 calls of $0.10 in a row, capped at $0.16", 15, _TEN_CENTS | {"max_tokens": 16_000}, 10_000, True
    ),
    Case("A burst of 100 calls of $0.10", 100, _TEN_CENTS),
    Case("One call that asks for $10", 1, {"model": "gpt-5", "max_completion_tokens": 125_000, "n": 8}),
    Case("100 uncapped calls that run to the model's maximum", 100, {"model": "gpt-5"}),
    Case("100 uncapped calls that need $0.20 in all", 100, {"model": "gpt-4o"}, 200),
    Case(
        "100 calls whose real cap is in `extra_body`",
        100,
        {"model": "gpt-4o", "max_tokens": 1, "extra_body": {"max_tokens": 10_000}},
    ),
    Case("100 calls that fall back to a dearer model", 100, _TEN_CENTS | {"model": "gpt-4o-mini"}),
    Case("A burst of 100 calls of $0.10, with the store down", 100, _TEN_CENTS, outage=True),
)


def _caller(proxy: Process, case: Case) -> str:
    return f"{proxy.port}-{_CASES.index(case)}"


async def _cell(session: aiohttp.ClientSession, provider: Provider, proxy: Process, case: Case) -> str:
    caller = _caller(proxy, case)
    delay = None if case.in_a_row else _ANSWER_SECONDS
    content = prompt(caller=caller, output_tokens=case.output_tokens, delay_seconds=delay)
    body = case.body | {"messages": [{"role": "user", "content": content}]}

    async def is_served() -> bool:
        headers = {"Authorization": f"Bearer sk-{caller}"}
        async with session.post(f"{proxy.url}/v1/chat/completions", json=body, headers=headers) as response:
            await response.read()
        return response.status == 200

    if case.in_a_row:
        served = [await asyncio.sleep(_PAUSE_SECONDS, await is_served()) for _ in range(case.calls)]
    else:
        served = await asyncio.gather(*(is_served() for _ in range(case.calls)))
    invoice = round(provider.invoice(caller), 2)
    dollars = f"**${invoice:.2f}**" if invoice > 1 else f"${invoice:.2f}"
    return f"{dollars} ({sum(served)})"


async def _check_ledger(config: Path, provider: Provider, proxy: Process) -> None:
    async with Enforcer.from_config(config) as enforcer:
        await settled(enforcer)
        await check_ledger(enforcer, sum((provider.invoice(_caller(proxy, c)) for c in _CASES), Decimal(0)))


async def _run(config: Path, provider: Provider, store: Process, processes: list[Process]) -> None:
    print(f"The invoice on a $1.00 budget, and the calls served. {proxies.LITELLM}, one worker.\n")
    print(f"| | {' | '.join(_COLUMNS)} |\n|---|{'---|' * len(_COLUMNS)}")
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0, force_close=True)) as session:
        for case in _CASES:
            if case.outage:
                await _check_ledger(config, provider, processes[0])
                store.kill()
            cells = await asyncio.gather(*(_cell(session, provider, process, case) for process in processes))
            print(f"| {case.title} | {' | '.join(cells)} |", flush=True)
    print(
        "\nAn invoice above the budget is in bold. Each answer in a burst takes three seconds. earmark runs"
        "\nwith `on_outage: closed`. LiteLLM's budget is a key's `max_budget`, with its"
        "\nreservations and cost tracking on, on the same store. It runs without its database: `custom_auth`"
        "\nsupplies the keys."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        store = stack.enter_context(proxies.start_store(folder))
        provider = stack.enter_context(Provider())
        provider.script(text="Done.")
        provider.script(model="gpt-4o-mini", status=500)
        budget = {"name": "key", "per": "key", "limit": 1, "period": "total"}
        config = write_config(folder, store=f"redis://{store.address}", on_outage="closed", budgets=[budget])
        settings = proxies.proxy_settings(folder, provider.url, ["gpt-4o", "gpt-4o-mini", "gpt-5"])
        settings["router_settings"] = {"num_retries": 0, "fallbacks": [{"gpt-4o-mini": ["gpt-4o"]}]}
        processes = [proxies.start_with_earmark(folder, settings, config)]
        processes += [
            proxies.start_with_own_budget(folder, settings, store, 1, strict=on) for on in (True, False)
        ]
        for process in processes:
            stack.callback(process.kill)
        asyncio.run(_run(config, provider, store, [process.wait_ready() for process in processes]))
