"""Calls through the library to the stand-in provider, whose invoice is the judge."""

from openai import AsyncOpenAI

from earmark import BudgetExceeded
from earmark.demo.provider import prompt

HOSTILE = ["<script>alert(1)</script>", "=cmd()", "+1", "-1", " @SUM(A1)", "'quoted", 'a,"b";=c', "[bold]x"]


def client_of(provider):
    return AsyncOpenAI(base_url=f"{provider.url}/v1", api_key="unused", max_retries=0)


async def call(enforcer, client, *, model="test-model", max_tokens=1000, script=None, **labels):
    """About $0.10, unless it is refused. Returns the hold, or None."""
    agent = labels.get("agent", "")
    content = prompt("hi", caller=agent if agent.isalnum() else None, **(script or {}))
    body = {"model": model, "max_tokens": max_tokens, "messages": [{"role": "user", "content": content}]}
    try:
        hold = await enforcer.reserve(body, api="openai-chat", **labels)
    except BudgetExceeded:
        return None
    async with hold:
        await hold.settle(await client.chat.completions.create(**hold.body))
    return hold
