"""A budget as a hook around any chat call: the shape that a gateway's plugin or a framework's callback takes.

Run it beside an earmark.yaml (`earmark init` writes one), with OPENAI_API_KEY set. It makes one real call.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from openai import AsyncOpenAI

from earmark import BudgetExceeded, Enforcer

Chat = Callable[..., Awaitable[Any]]


def budgeted(enforcer: Enforcer, chat: Chat, **labels: Any) -> Chat:
    async def call(**body: Any) -> Any:
        # If `chat` raises, leaving the block releases the hold or charges it, as the error says.
        async with await enforcer.reserve(body, api="openai-chat", **labels) as hold:
            response = await chat(**hold.body)
            cost = await hold.settle(response)
        print(f"held ${hold.usd:f}, paid ${cost:f}")
        return response

    return call


async def main() -> None:
    # A retry inside the SDK would be a second call under one hold.
    async with Enforcer.from_config() as enforcer, AsyncOpenAI(max_retries=0) as client:
        chat = budgeted(enforcer, client.chat.completions.create, agent="example-bot")
        try:
            await chat(model="gpt-4o", messages=[{"role": "user", "content": "Say hello."}], max_tokens=50)
        except BudgetExceeded as refusal:
            print(refusal.message)
        for account in await enforcer.remaining(agent="example-bot"):
            print(f"{account.budget}: ${account.remaining:f} left")


if __name__ == "__main__":
    asyncio.run(main())
