"""Sends one partition's operations to the store in batches, and notices when it is out of reach."""

import asyncio
import logging
import time
from collections.abc import Callable

from earmark.config import Config
from earmark.errors import BudgetUnavailable, EarmarkError
from earmark.ledger import script
from earmark.ledger.direct import DirectConnection, Futures
from earmark.ledger.operations.base import Encoded, Reply, Status
from earmark.ledger.operations.holds import Finish, ReadAnchors, Reserve
from earmark.ledger.packing import pack, unpack_held
from earmark.ledger.script import MAX_BATCH
from earmark.ledger.store import Store, explain
from earmark.ledger.watchdog import Watchdog

logger = logging.getLogger("earmark")

_BATCHES_BEFORE_DIRECT = 8  # a command that sends only a few is done before a connection would pay
_RETRY_SECONDS = 0.05
_OF_A_CALL = (Reserve.op, Finish.op, ReadAnchors.op)


class StoreDown(BudgetUnavailable):
    """The store did not answer. An operation that was on its way may have been applied."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"The ledger is out of reach: {cause}.", retry_after=1)
        self.cause = cause


class NotOpen(StoreDown):
    """The enforcer has closed. That is no outage, so `on_outage` lets nothing through."""


def wrong_loop() -> EarmarkError:
    return EarmarkError(
        "This enforcer is open on another event loop, as after an earlier asyncio.run, on another thread, "
        "or before a fork. Use `async with` inside each asyncio.run, create one for each thread or process, "
        "or use earmark.blocking."
    )


class Sender:
    """Operations reach the store in the order of `submit`. Those of one turn of the loop share a batch."""

    def __init__(self, store: Store, config: Config, partition: int, now_ms: int) -> None:
        self._store = store
        self._keys = script.keys(config, partition)
        self._loop = asyncio.get_running_loop()
        self._queue: list[bytes] = []
        self._futures: Futures = []
        self._direct: DirectConnection | None = None
        self._batches = 0
        self._watchdog = Watchdog(self._is_waiting, self._on_silence)
        self._clock_ms = now_ms - time.monotonic() * 1000
        self.task: asyncio.Task[None] | None = None
        self.on_down: Callable[[], None] = lambda: None
        self.down_since: float | None = None
        self.cause = ""  # of the latest failure
        self.is_refused = False  # the store answers, and will not have us
        self.is_closed = False
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._settings = script.settings(config, for_operator=self._store.is_for_operator)
        self._watchdog.set_timeout(config.store_timeout)
        if self._direct is not None:
            self._direct.aim(*self._store.command(self._keys, self._settings))

    @property
    def is_direct(self) -> bool:
        return self._direct is not None

    def now_ms(self) -> int:
        """The store's time, as of its last reply."""
        return int(time.monotonic() * 1000 + self._clock_ms)

    def submit(self, operation: Encoded) -> asyncio.Future[Reply]:
        if asyncio.get_running_loop() is not self._loop:
            raise wrong_loop()
        if self.down_since is not None:
            raise self._failure()
        return self.probe(operation)

    def probe(self, operation: Encoded) -> asyncio.Future[Reply]:
        """Like `submit`, but it tries during an outage too."""
        future = self._loop.create_future()
        try:
            packed = pack(operation)
        except TypeError as error:
            future.set_result([Status.ERROR.value, str(error).encode()])
            return future
        if self._direct is not None:
            self._direct.put(packed, future, may_hurry=operation["op"] in _OF_A_CALL)
        else:
            self._send([packed], [future])
        self._watchdog.start()
        return future

    def _failure(self) -> StoreDown:
        return NotOpen(self.cause) if self.is_closed else StoreDown(self.cause)

    def _send(self, operations: list[bytes], futures: Futures) -> None:
        self._queue += operations
        self._futures += futures
        if self.task is None and self._queue:
            self.task = self._loop.create_task(self._send_all())

    async def _send_all(self) -> None:
        # A task that was abandoned keeps its own lists, so it can never answer a later operation.
        queue, futures = self._queue, self._futures
        while queue:
            size = min(len(queue), MAX_BATCH)
            try:
                now_ms, *replies = await self._store.run(self._keys, self._settings, queue[:size])
            except Exception as error:  # the client library has more kinds than it documents
                # Operations are idempotent, so the batch goes again until the watchdog gives up.
                await self._note_failure(error)
                continue
            self._answer(now_ms, replies, futures)
            del queue[:size], futures[:size]
            self._batches += 1
            if self._batches >= _BATCHES_BEFORE_DIRECT and queue is self._queue:
                await self._open_direct()
        if queue is self._queue:
            self.task = None

    def _answer(self, now_ms: int, replies: list[Reply | bytes], futures: Futures) -> None:
        self._clock_ms = now_ms - time.monotonic() * 1000
        self.cause = ""
        self._watchdog.note_reply()
        for future, reply in zip(futures, replies, strict=False):
            if not future.done():
                future.set_result(unpack_held(reply) if type(reply) is bytes else reply)

    async def _open_direct(self) -> None:
        self._batches = 0
        writer = await self._store.connect()
        if writer is None:
            return
        self._direct = DirectConnection(writer, self._answer, self.close_direct)
        self._direct.aim(*self._store.command(self._keys, self._settings))
        waiting = list(zip(self._queue, self._futures, strict=True))
        self._queue.clear()
        self._futures.clear()
        for operation, future in waiting:
            if self._direct is None:
                self._send([operation], [future])
            else:
                self._direct.put(operation, future, may_hurry=False)

    def close_direct(self) -> None:
        """What it had not answered goes the ordinary way."""
        direct, self._direct = self._direct, None
        if direct is not None:
            self._send(*direct.close())

    async def _note_failure(self, error: Exception) -> None:
        _count_failure()
        self.cause, self.is_refused = explain(error)
        if self.is_refused:
            self._go_down()
        await asyncio.sleep(_RETRY_SECONDS)
        await self._store.mend()

    def _is_waiting(self) -> bool:
        return self.task is not None or (self._direct is not None and self._direct.is_busy)

    def _on_silence(self) -> None:
        _count_failure()
        self.cause = self.cause or f"no reply within store_timeout ({self._watchdog.timeout_seconds:g} s)"
        self._go_down()

    def _go_down(self) -> None:
        self._abandon()
        if self.down_since is None:
            logger.error("The ledger is out of reach: %s.", self.cause)
            self.down_since = time.monotonic()
        self.on_down()

    def _abandon(self) -> None:
        self.close_direct()
        if self.task is not None:
            self.task.cancel()
        for future in self._futures:
            if not future.done():
                future.set_exception(self._failure())
        self._queue.clear()
        self._futures, self._queue, self.task = [], [], None

    def shut(self) -> None:
        """Refuse every operation from now on."""
        self.cause, self.down_since, self.is_closed = "the enforcer is not open", time.monotonic(), True
        self._watchdog.stop()
        self._abandon()


def _count_failure() -> None:
    from earmark import metrics  # the command line has no use for it until now

    metrics.STORE_ERRORS.inc()
