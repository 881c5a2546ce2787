"""One way to make a call through any door, with the official SDKs."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import cached_property

import anthropic
import httpx
import openai

from earmark import Refusal
from earmark.demo.hosts import MASTER_KEY
from earmark.demo.provider import prompt

CHAT, MESSAGES = "openai-chat", "anthropic-messages"
COMPLETIONS, RESPONSES, EMBEDDINGS = "openai-completions", "openai-responses", "openai-embeddings"
LABEL_HEADERS = {
    "agent": "X-Agent-ID",
    "session": "X-Session-ID",
    "team": "X-Team-ID",
    "sub_budget": "X-Earmark-Sub-Budget",
}


def chat(content=None, *, model="test-model", cap=1000, stream=False, **script):
    """A body for CHAT or MESSAGES. As it stands, it costs ten cents and a little input."""
    body = {"model": model, "messages": [{"role": "user", "content": content or prompt(**script)}]}
    return body | ({} if cap is None else {"max_tokens": cap}) | ({"stream": True} if stream else {})


def outcomes(replies):
    return Counter(reply.outcome for reply in replies)


@dataclass
class Reply:
    status: int
    headers: httpx.Headers
    body: dict | None = None
    chunks: list = field(default_factory=list)

    @property
    def error(self):
        return self.body["error"]

    @property
    def outcome(self):
        """`served`, or the refusal's code."""
        return "served" if self.status == 200 else self.error.get("code") or str(self.body)


class Sdks:
    """Talks to a host, or straight to the provider."""

    def __init__(self, url):
        self.url = url
        self._stack = AsyncExitStack()

    async def close(self):
        await self._stack.aclose()

    def _client(self, sdk, kind, url):
        # With no certificates to load, a client is made in a tenth of the time.
        http_client = sdk.DefaultAsyncHttpxClient(verify=False)
        client = kind(base_url=url, api_key=MASTER_KEY, max_retries=0, timeout=120, http_client=http_client)
        self._stack.push_async_callback(client.close)
        return client

    @cached_property
    def openai(self):
        return self._client(openai, openai.AsyncOpenAI, f"{self.url}/v1")

    @cached_property
    def anthropic(self):
        return self._client(anthropic, anthropic.AsyncAnthropic, self.url)

    async def send(self, body, api, headers, on_chunk):
        """`on_chunk` returns True to walk away from a stream."""
        resource = {
            CHAT: lambda: self.openai.chat.completions,
            COMPLETIONS: lambda: self.openai.completions,
            RESPONSES: lambda: self.openai.responses,
            EMBEDDINGS: lambda: self.openai.embeddings,
            MESSAGES: lambda: self.anthropic.messages,
        }[api]()
        # `extra_body` is merged in last, and the SDK checks nothing in it.
        required = {
            name: body[name] for name in ("model", "messages", "prompt", "input", "stream") if name in body
        }
        if api == MESSAGES:
            required["max_tokens"] = 1
        async with resource.with_streaming_response.create(
            **required, extra_body=body, extra_headers=headers
        ) as response:
            reply = Reply(response.status_code, httpx.Headers(dict(response.headers)))
            if not body.get("stream"):
                reply.body = await response.json()
                return reply
            async for chunk in await response.parse():
                reply.chunks.append(chunk.model_dump(exclude_unset=True, warnings=False))
                if on_chunk(chunk):
                    break
            return reply


class Door:
    name: str

    def __init__(self, url):
        self.sdks = Sdks(url)

    async def call(self, body, *, api=CHAT, on_chunk=lambda chunk: False, **labels):
        try:
            return await self._call(body, api, on_chunk, {k: v for k, v in labels.items() if v is not None})
        except (openai.APIStatusError, anthropic.APIStatusError) as error:
            return _reply(error.response)

    async def burst(self, count, body, **options):
        return await asyncio.gather(*(self.call(body, **options) for _ in range(count)))


class HostDoor(Door):
    def __init__(self, name, url):
        super().__init__(url)
        self.name = name

    async def _call(self, body, api, on_chunk, labels):
        headers = {LABEL_HEADERS[label]: value for label, value in labels.items()}
        return await self.sdks.send(body, api, headers, on_chunk)

    async def post(self, raw, agent):
        headers = {
            "Authorization": f"Bearer {MASTER_KEY}",
            "Content-Type": "application/json",
            "X-Agent-ID": agent,
        }
        async with httpx.AsyncClient(verify=False, timeout=120) as client:
            return _reply(
                await client.post(f"{self.sdks.url}/v1/chat/completions", content=raw, headers=headers)
            )


class LibraryDoor(Door):
    """What the manual tells an application to write. Its replies are dressed as a host's."""

    name = "library"

    def __init__(self, enforcer, provider_url):
        super().__init__(provider_url)
        self.enforcer = enforcer

    async def _call(self, body, api, on_chunk, labels):
        try:
            hold = await self.enforcer.reserve(body, api=api, **labels)
        except Refusal as refusal:
            return Reply(refusal.status, httpx.Headers(refusal.headers), refusal.body(api))

        def feed(chunk):
            hold.feed(chunk)
            return on_chunk(chunk)

        async with hold:
            reply = await self.sdks.send(hold.body, api, {}, feed)
            if reply.body is not None:
                await hold.settle(reply.body)
        reply.headers.update(hold.headers)
        return reply

    async def post(self, raw, agent):
        return await self.call(raw, agent=agent)


def _reply(response):
    try:
        body = response.json()
    except ValueError:  # some of a host's own errors are plain text
        body = {"error": {"message": response.text}}
    return Reply(response.status_code, httpx.Headers(dict(response.headers)), body)
