"""The calls that the demo's agents make."""

import asyncio
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import aiohttp

from earmark.demo.hosts import MASTER_KEY
from earmark.demo.provider import prompt

BURST_CALLS = 100
BURST_MODEL = "gpt-4o"
BURST_CAP_TOKENS = 10_000


class Agent(NamedTuple):
    name: str
    team: str
    models: tuple[str, ...]
    calls: int
    context_words: int
    answer_tokens: int


WORKFORCE = (
    Agent("support-bot", "support", ("gpt-4o-mini", "gpt-4o"), 70, 1_500, 500),
    Agent("ticket-triage", "support", ("gpt-4o-mini",), 50, 700, 120),
    Agent("code-reviewer", "platform", ("claude-sonnet-4-5", "claude-haiku-4-5"), 36, 5_000, 1_400),
    Agent("test-writer", "platform", ("gpt-4.1", "claude-haiku-4-5"), 30, 2_500, 1_800),
    Agent("deep-research", "research", ("claude-opus-4-5", "claude-sonnet-4-5"), 40, 6_000, 3_500),
    Agent("paper-digest", "research", ("gpt-4.1", "gpt-4o-mini"), 24, 4_000, 900),
)
MODELS = sorted({BURST_MODEL, *(model for agent in WORKFORCE for model in agent.models)})


class Request(NamedTuple):
    path: str
    headers: dict[str, str]
    body: dict[str, Any]


@dataclass
class Tally:
    served: int = 0
    refused: int = 0
    refusal: str = ""  # the message of the last one
    failures: Counter[str] = field(default_factory=Counter)

    @property
    def ended(self) -> int:
        return self.served + self.refused + self.failures.total()


def _request(agent: str, team: str, model: str, cap_tokens: int, content: str, stream: bool) -> Request:
    return Request(
        "/v1/messages" if model.startswith("claude") else "/v1/chat/completions",
        {"Authorization": f"Bearer {MASTER_KEY}", "X-Agent-ID": agent, "X-Team-ID": team},
        {
            "model": model,
            "max_tokens": cap_tokens,
            "stream": stream,
            "messages": [{"role": "user", "content": content}],
        },
    )


def burst(agent: str) -> Iterator[Request]:
    """A runaway agent: every call runs to its cap, and every other one is streamed."""
    for number in range(BURST_CALLS):
        content = prompt("Try again.", caller=agent, delay_seconds=0.2 + number % 10 / 10)
        yield _request(agent, "platform", BURST_MODEL, BURST_CAP_TOKENS, content, number % 2 == 1)


def workday() -> list[Request]:
    """Ordinary work by several teams, with cached context and answers of many lengths."""
    dice = random.Random(0)
    requests = []
    for agent in WORKFORCE:
        for number in range(agent.calls):
            words = int(agent.context_words * dice.uniform(0.3, 1.7))
            answer_tokens = int(agent.answer_tokens * dice.uniform(0.3, 1.7))
            cached_tokens = words // 2 if number % 3 else 0
            content = prompt(" the" * words, output_tokens=answer_tokens, cached_tokens=cached_tokens)
            model = dice.choices(agent.models, weights=(2, 1)[: len(agent.models)])[0]
            request = _request(
                agent.name, agent.team, model, 2 * agent.answer_tokens, content, number % 2 == 1
            )
            request.headers["X-Session-ID"] = f"{agent.name}-{number // 8 + 1}"
            requests.append(request)
    dice.shuffle(requests)
    return requests


async def send(calls: list[tuple[str, Request]], tally: Tally, *, at_once: int) -> None:
    """Send each request to its URL, and count how it ends."""

    async def call(session: aiohttp.ClientSession, url: str, request: Request) -> None:
        try:
            async with session.post(url + request.path, headers=request.headers, json=request.body) as reply:
                text = await reply.text()
                if reply.status == 200:
                    tally.served += 1
                elif reply.status == 429:
                    tally.refused += 1
                    tally.refusal = (await reply.json(content_type=None))["error"]["message"]
                else:
                    tally.failures[f"HTTP {reply.status}: {text[:300]}"] += 1
        except (aiohttp.ClientError, TimeoutError) as error:
            tally.failures[repr(error)] += 1

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=at_once)) as session:
        await asyncio.gather(*(call(session, url, request) for url, request in calls))
