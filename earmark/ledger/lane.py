"""The way to one partition: batches on the way there, and the journal while it is out of reach."""

import asyncio
import logging
import time
from itertools import islice

import orjson

from earmark.config import Config
from earmark.errors import BudgetUnavailable, EarmarkError
from earmark.ledger import script
from earmark.ledger.journal import Journal, Page
from earmark.ledger.pipe import Futures, Pipe
from earmark.ledger.script import MAX_BATCH, Operation, Reply
from earmark.ledger.store import Store, explain

logger = logging.getLogger("earmark")

_BATCHES_BEFORE_PIPE = 8  # a command that sends only a few is done before a pipe would pay
_SLICES = 8
_RETRY_SECONDS = 0.05
_PROBE_SECONDS = 0.25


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


class Lane:
    """Operations reach the store in the order of `submit`. Those of one turn of the loop share a batch."""

    def __init__(self, store: Store, journal: Journal, config: Config, partition: int, now_ms: int) -> None:
        self._store = store
        self._journal = journal
        self._partition = partition
        self._keys = script.keys(config, partition)
        self._loop = asyncio.get_running_loop()
        self._queue: list[Operation] = []
        self._futures: Futures = []
        self._pipe: Pipe | None = None
        self._batches = 0
        self._sender: asyncio.Task[None] | None = None
        self._watchdog: asyncio.TimerHandle | None = None
        self._silent_slices = 0
        self._pages: list[Page] = []  # to replay, oldest first
        self._writing: Page | None = None
        self._recovery: asyncio.Task[None] | None = None
        self._cause = ""
        self._is_closed = False
        self._partition_by = config.partition_by or ""
        self._clock_ms = now_ms - time.monotonic() * 1000
        self.is_refused = False  # the store answers, and will not have us
        self.down_since: float | None = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._settings = script.settings(config)
        self._timeout_seconds = config.store_timeout
        if self._pipe is not None:
            self._pipe.aim(*self._store.command(self._keys, self._settings))

    def now_ms(self) -> int:
        """The store's time, as of its last reply."""
        return int(time.monotonic() * 1000 + self._clock_ms)

    def submit(self, operation: Operation) -> asyncio.Future[Reply]:
        if asyncio.get_running_loop() is not self._loop:
            raise wrong_loop()
        if self.down_since is not None:
            raise self._failure()
        return self._enqueue(operation)

    def _failure(self) -> StoreDown:
        return NotOpen(self._cause) if self._is_closed else StoreDown(self._cause)

    def _enqueue(self, operation: Operation) -> asyncio.Future[Reply]:
        future = self._loop.create_future()
        if self._pipe is not None:
            self._pipe.put(operation, future)
        else:
            self._send([operation], [future])
        if self._watchdog is None:
            self._silent_slices = 0
            self._watchdog = self._loop.call_later(self._timeout_seconds / _SLICES, self._watch)
        return future

    def _send(self, operations: list[Operation], futures: Futures) -> None:
        self._queue += operations
        self._futures += futures
        if self._sender is None and self._queue:
            self._sender = self._loop.create_task(self._send_all())

    async def _send_all(self) -> None:
        # A sender that was abandoned keeps its own lists, so it can never answer a later operation.
        queue, futures = self._queue, self._futures
        while queue:
            size = min(len(queue), MAX_BATCH)
            try:
                batch = orjson.dumps(queue[:size])
                now_ms, replies = await self._store.run(self._keys, self._settings, batch)
            except orjson.JSONEncodeError:
                _reject_unwritable(queue, futures)
                continue
            except Exception as error:  # the client library has more kinds than it documents
                # Operations are idempotent, so the batch goes again until the watchdog gives up.
                await self._note_failure(error)
                continue
            self._answer(now_ms, replies, futures)
            del queue[:size], futures[:size]
            self._batches += 1
            if self._batches >= _BATCHES_BEFORE_PIPE and queue is self._queue:
                await self._open_pipe()
        if queue is self._queue:
            self._sender = None

    def _answer(self, now_ms: int, replies: list[Reply], futures: Futures) -> None:
        self._clock_ms = now_ms - time.monotonic() * 1000
        self._silent_slices, self._cause = 0, ""
        for future, reply in zip(futures, replies, strict=False):
            if not future.done():
                future.set_result(reply)

    async def _open_pipe(self) -> None:
        self._batches = 0
        connection = await self._store.connect()
        if connection is None:
            return
        self._pipe = Pipe(connection, self._answer, self._close_pipe)
        self._pipe.aim(*self._store.command(self._keys, self._settings))
        waiting = list(zip(self._queue, self._futures, strict=True))
        self._queue.clear()
        self._futures.clear()
        for operation, future in waiting:
            if self._pipe is None:
                self._send([operation], [future])
            else:
                self._pipe.put(operation, future)

    def _close_pipe(self) -> None:
        pipe, self._pipe = self._pipe, None
        if pipe is not None:
            self._send(*pipe.close())

    async def _note_failure(self, error: Exception) -> None:
        _count_failure()
        self._cause, self.is_refused = explain(error)
        if self.is_refused:
            self._go_down()
        await asyncio.sleep(_RETRY_SECONDS)
        await self._store.mend()

    def _watch(self) -> None:
        # Counting slices, not seconds, keeps a stall of our own event loop from passing for an outage.
        self._watchdog = None
        if self._sender is None and not (self._pipe and self._pipe.is_busy):
            return
        self._silent_slices += 1
        if self._silent_slices <= _SLICES:
            self._watchdog = self._loop.call_later(self._timeout_seconds / _SLICES, self._watch)
            return
        _count_failure()
        self._cause = self._cause or f"no reply within store_timeout ({self._timeout_seconds:g} s)"
        self._go_down()

    def _go_down(self) -> None:
        self._abandon()
        if self.down_since is None:
            logger.error("The ledger is out of reach: %s.", self._cause)
            self.down_since = time.monotonic()
        self._start_recovery()

    def _abandon(self) -> None:
        self._close_pipe()
        if self._sender is not None:
            self._sender.cancel()
        for future in self._futures:
            if not future.done():
                future.set_exception(self._failure())
        self._queue.clear()
        self._futures, self._queue, self._sender = [], [], None

    async def greet(self) -> None:
        """Returns if the store takes writes, and its accounts are laid out as ours."""
        reply = await self._enqueue({"op": "hello", "partition_by": self._partition_by})
        if reply[0] != b"ok":
            self._cause = reply[1].decode(errors="replace")
        elif (theirs := reply[2].decode()) != self._partition_by:
            self._cause = (
                f"it was created with partition_by: {theirs or 'none'}, not {self._partition_by or 'none'}, "
                "and a change would empty every account. Set it back, or start a new ledger with `namespace`"
            )
        else:
            self.is_refused = False
            return
        self.is_refused = True
        raise StoreDown(self._cause)

    def defer(self, operation: Operation) -> Page:
        """Write an operation to the journal, to be replayed when the store is back."""
        page = self._writing or self._journal.new_page(self._partition)
        page.append(operation)
        if self._is_closed:
            page.close()
        elif page is not self._writing:
            self._writing = page
            self._pages.append(page)
            self._start_recovery()
        return page

    async def adopt(self, page: Page) -> None:
        """Replay what a dead process left, now if the store is there."""
        self._pages.append(page)
        self._start_recovery()
        while self.down_since is None and page in self._pages and self._recovery is not None:
            await asyncio.wait([self._recovery], timeout=_PROBE_SECONDS)

    def _start_recovery(self) -> None:
        if self._recovery is None or self._recovery.done():
            self._recovery = self._loop.create_task(self._recover())

    async def _recover(self) -> None:
        while self._pages or self.down_since is not None:
            try:
                if self.down_since is not None:
                    await self.greet()
                # New calls are decided only once the books hold what was spent meanwhile. What is
                # journalled during this replay joins the queue ahead of them, on the next round.
                self._writing = None
                for page in list(self._pages):
                    await self._replay(page)
            except StoreDown:
                await asyncio.sleep(_PROBE_SECONDS)
                continue
            if self.down_since is not None:
                logger.warning("The ledger is back, after %.1f s.", time.monotonic() - self.down_since)
                self.down_since = None

    async def _replay(self, page: Page) -> None:
        operations, fault = page.operations(), None
        try:
            while batch := list(islice(operations, MAX_BATCH)):
                for reply in await asyncio.gather(*map(self._enqueue, batch)):
                    if reply[0] == b"error":
                        fault = reply[1].decode(errors="replace")
        except OSError as error:
            fault = str(error)
        self._pages.remove(page)
        if fault is None:
            page.delete()
        else:
            page.set_aside(fault)

    def shut(self) -> None:
        """Refuse every operation from now on. One that is deferred is left on disk for the next process."""
        self._cause, self.down_since, self._is_closed = "the enforcer is not open", time.monotonic(), True
        for pending in (self._recovery, self._watchdog):
            if pending is not None:
                pending.cancel()
        self._abandon()
        for page in self._pages:
            page.close()
        self._pages, self._writing = [], None

    async def close(self) -> None:
        self._close_pipe()
        if self.down_since is None and (tasks := self._tasks()):
            await asyncio.wait(tasks, timeout=self._timeout_seconds)
        tasks = self._tasks()
        self.shut()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _tasks(self) -> list[asyncio.Task[None]]:
        return [task for task in (self._recovery, self._sender) if task is not None]


def _reject_unwritable(queue: list[Operation], futures: Futures) -> None:
    """Answer the operations that are not JSON, so that they do not keep the others back."""
    for index in reversed(range(len(queue))):
        try:
            orjson.dumps([queue[index]])
        except orjson.JSONEncodeError as error:
            if not futures[index].done():
                futures[index].set_result([b"error", str(error).encode()])
            del queue[index], futures[index]


def _count_failure() -> None:
    from earmark import metrics  # the command line has no use for it until now

    metrics.STORE_ERRORS.inc()
