"""The config, the request and the response that every benchmark uses."""

import asyncio
import json
import urllib.request
from decimal import Decimal
from pathlib import Path
from typing import Any

import yaml

from earmark import Enforcer
from earmark.demo.process import Process

BUDGETS: list[dict[str, Any]] = [
    {"name": "session", "per": ["agent", "session"], "limit": 100_000, "period": "daily"},
    {"name": "agent", "per": "agent", "limit": 1_000_000, "period": "daily"},
    {"name": "company", "limit": 9_000_000, "period": "monthly"},
]
BODY: dict[str, Any] = {
    "model": "gpt-4o",
    "max_tokens": 200,
    "messages": [
        {"role": "system", "content": "You answer questions about orders, briefly and politely."},
        {"role": "user", "content": "Where is the parcel that I ordered on Tuesday?"},
    ],
}
RESPONSE: dict[str, Any] = {
    "id": "chatcmpl-1",
    "object": "chat.completion",
    "model": "gpt-4o-2024-08-06",
    "choices": [
        {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", "content": "On its way."}}
    ],
    "usage": {"prompt_tokens": 34, "completion_tokens": 5, "total_tokens": 39},
}
CALL_USD = Decimal("0.000135")  # that usage, at $2.50 and $10 for a million tokens


def write_config(folder: Path, **settings: Any) -> Path:
    """Three budgets that apply to every call, on the embedded store unless `settings` say otherwise."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "earmark.yaml"
    path.write_text(yaml.safe_dump({"budgets": BUDGETS, **settings}))
    return path


async def check_ledger(enforcer: Enforcer, spent: Decimal, held: Decimal = Decimal(0)) -> None:
    """A fast wrong result must not count: each budget's accounts add up to the calls that were made."""
    rows = await enforcer.controls.accounts()
    for budget in enforcer.rules.config.budgets:
        own = [row for row in rows if row.budget == budget.name]
        found = tuple(sum(getattr(row, name) for row in own) for name in ("spent", "held", "estimated"))
        if found != (spent, held, 0):
            raise RuntimeError(
                f"'{budget.name}' has spent, held and estimated {found}, not ${spent} and ${held}."
            )


async def settled(enforcer: Enforcer) -> None:
    """Wait for the calls that a proxy settles after it has answered."""
    async with asyncio.timeout(60):
        while await enforcer.controls.holds():
            await asyncio.sleep(0.01)


def invoice_of(provider: Process) -> tuple[Decimal, int]:
    """The dollars and the calls that a stand-in has billed."""
    with urllib.request.urlopen(f"{provider.url}/_invoice") as response:
        invoice = json.load(response)
    return Decimal(invoice["usd"]), invoice["calls"]


async def check_invoices(config: Path, *providers: Process) -> None:
    """The same for calls through a proxy, by the last budget, whose one account counts them all."""
    async with Enforcer.from_config(config) as enforcer:
        await settled(enforcer)
        account = await enforcer.controls.account(BUDGETS[-1]["name"], "all")
    billed = sum(invoice_of(provider)[0] for provider in providers)
    if not billed or (account.spent, account.estimated) != (billed, 0):
        raise RuntimeError(
            f"The ledger has ${account.spent}, with ${account.estimated} estimated. The invoice is ${billed}."
        )
