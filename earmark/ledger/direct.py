"""The fast way to a single server: batches written straight to a connection that redis-py has set up.

It saves most of redis-py's cost per command, and lets the store work on one batch while we fill the next.
It handles no fault. At the first one it closes, and hands back what is unanswered to go the ordinary way.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, cast

import hiredis

from earmark.ledger.operations.base import Reply
from earmark.ledger.script import MAX_BATCH

Futures = list[asyncio.Future[Reply]]

_EARLY_BATCH = 16  # goes without waiting for the end of the loop's turn
_MAX_IN_FLIGHT = 4


class DirectConnection(asyncio.Protocol):
    def __init__(
        self,
        writer: asyncio.StreamWriter,
        on_reply: Callable[[int, list[Reply | bytes], Futures], None],
        on_fault: Callable[[], None],
    ) -> None:
        self._writer = writer  # one that is dropped closes its socket
        self._transport = cast(asyncio.Transport, writer.transport)  # uvloop's is no subclass
        self._transport.set_protocol(self)
        self._on_reply, self._on_fault = on_reply, on_fault
        self._loop = asyncio.get_running_loop()
        self._reader = hiredis.Reader()
        self._queue: list[bytes] = []
        self._futures: Futures = []
        self._in_flight: deque[tuple[list[bytes], Futures]] = deque()
        self._is_closed = False
        self._is_lone = False  # the last batch had one operation, so the next is unlikely to find company
        self._head, self._head_words = b"", 0

    @property
    def is_busy(self) -> bool:
        return bool(self._in_flight or self._queue)

    def aim(self, *words: bytes) -> None:
        """Set the command, up to the batch."""
        self._head, self._head_words = _arguments(words), len(words)

    def put(self, operation: bytes, future: asyncio.Future[Reply], *, may_hurry: bool) -> None:
        """Without `may_hurry`, it shares a batch with the other operations of this turn of the loop."""
        self._queue.append(operation)
        self._futures.append(future)
        # A batch has a high fixed cost, so a small one waits until the store has answered those before it.
        if len(self._queue) == _EARLY_BATCH:
            self._flush()
        elif len(self._queue) == 1 and not self._in_flight:
            if self._is_lone and may_hurry:
                self._flush()
            else:
                self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        while self._queue and len(self._in_flight) < _MAX_IN_FLIGHT:
            operations, futures = self._queue[:MAX_BATCH], self._futures[:MAX_BATCH]
            del self._queue[:MAX_BATCH], self._futures[:MAX_BATCH]
            self._in_flight.append((operations, futures))
            self._is_lone = len(operations) == 1
            words = self._head_words + len(operations)
            try:
                self._transport.write(b"*%d\r\n%b%b" % (words, self._head, _arguments(operations)))
            except RuntimeError:  # from uvloop, on a closed socket
                self._fail()

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        while self._in_flight:
            reply: Any = self._reader.gets()
            if reply is False:
                break
            if not isinstance(reply, list):
                self._fail()
                return
            self._on_reply(reply[0], reply[1:], self._in_flight.popleft()[1])
        if self._queue and (not self._in_flight or len(self._queue) >= _EARLY_BATCH):
            self._loop.call_soon(self._flush)  # after the callers that were just answered, who may add to it

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail()

    def _fail(self) -> None:
        if not self._is_closed:
            self._on_fault()

    def close(self) -> tuple[list[bytes], Futures]:
        """Returns what has had no answer, in order."""
        self._is_closed = True
        self._transport.abort()
        batches = [*self._in_flight, (self._queue, self._futures)]
        self._in_flight.clear()
        self._queue, self._futures = [], []
        return [op for ops, _ in batches for op in ops], [one for _, futures in batches for one in futures]


def _arguments(words: Iterable[bytes]) -> bytes:
    return b"".join([b"$%d\r\n%b\r\n" % (len(word), word) for word in words])
