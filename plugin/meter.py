"""Reads a provider's response on its way to LiteLLM, and ends the hold by what it says."""

import asyncio
from collections.abc import AsyncIterator
from typing import cast

import httpx

from earmark.errors import NoUsage
from earmark.hold import Hold
from earmark.plugin.clients import AsyncByteStream
from earmark.plugin.visit import Visit, spawn
from earmark.wire import StreamReader

_ABANDONED_SECONDS = 1


class Meter(AsyncByteStream):
    """Takes the place of a response's stream."""

    _chunks = 0
    _is_awaited = False
    _is_ended = False

    def __init__(
        self, visit: Visit, hold: Hold, api: str, response: httpx.Response, *, streams: bool
    ) -> None:
        self._visit, self._hold, self._streams = visit, hold, streams
        self._reader = StreamReader(api)
        self._source = _decoded(response)
        response.stream = self
        if visit.is_over:
            self._watch()
        else:
            visit.at_end.append(self._watch)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        self._is_awaited = True
        try:
            async for chunk in self._source:
                self._reader.feed(chunk)
                self._chunks += 1
                self._is_awaited = False
                yield chunk
                self._is_awaited = True
        finally:
            await self.aclose()

    async def aclose(self) -> None:
        if self._is_ended:
            return
        self._is_ended = True
        if self._settle():
            await self._source.aclose()
        else:
            # In a task, because a closing that is cancelled would leave the provider writing.
            self._visit.end(self._cut())

    def _settle(self) -> bool:
        try:
            usage = self._reader.usage()
        except NoUsage:
            return False
        self._visit.end(self._hold.settle(usage))
        return True

    async def _cut(self) -> None:
        try:
            await self._source.aclose()
        finally:
            hold = self._hold
            await (hold.cut(self._reader.observed_output_tokens) if self._streams else hold.estimate())

    def _watch(self) -> None:
        if not self._is_ended:
            self._settle()  # LiteLLM can stop at a stream's last event, short of its end
            spawn(self._close_when_abandoned())

    async def _close_when_abandoned(self) -> None:
        """After its client has left, LiteLLM closes some streams, reads some to the end, and forgets some."""
        while not self._is_ended:
            chunks = self._chunks
            await asyncio.sleep(_ABANDONED_SECONDS)
            if chunks == self._chunks and not self._is_awaited:
                await self.aclose()


class _Decoded(AsyncByteStream):
    def __init__(self, response: httpx.Response) -> None:
        self._response = response

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self._response.aiter_bytes()

    async def aclose(self) -> None:
        await self._response.aclose()


def _decoded(response: httpx.Response) -> httpx.AsyncByteStream:
    """The response's stream, with any compression taken off, for LiteLLM as well."""
    stream = cast("httpx.AsyncByteStream", response.stream)
    if (encoding := response.headers.pop("content-encoding", None)) is None:
        return stream
    response.headers.pop("content-length", None)
    return _Decoded(type(response)(200, headers={"content-encoding": encoding}, stream=stream))
