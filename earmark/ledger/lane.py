"""The way to one partition: batches on the way there, and the journal while it is out of reach."""

import asyncio
import logging
import time
from itertools import islice

import orjson

from earmark.config import Config
from earmark.errors import BudgetUnavailable
from earmark.ledger import script
from earmark.ledger.journal import Journal, Page
from earmark.ledger.script import Operation, Reply
from earmark.ledger.store import STORE_ERRORS, Store

logger = logging.getLogger("earmark")

MAX_BATCH = 256  # keeps one script call to a few milliseconds
_SLICES = 8
_RETRY_SECONDS = 0.05
_PROBE_SECONDS = 0.25


class StoreDown(BudgetUnavailable):
    """The store did not answer. An operation that was on its way may have been applied."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"The ledger is out of reach: {cause}.", retry_after=1)


class Lane:
    """Operations reach the store in the order of `submit`, one batch at a time."""

    def __init__(self, store: Store, journal: Journal, config: Config, partition: int) -> None:
        self._store = store
        self._journal = journal
        self._partition = partition
        self._keys = script.keys(config, partition)
        self._loop = asyncio.get_running_loop()
        self._queue: list[Operation] = []
        self._futures: list[asyncio.Future[Reply]] = []
        self._sender: asyncio.Task[None] | None = None
        self._watchdog: asyncio.TimerHandle | None = None
        self._silent_slices = 0
        self._pages: list[Page] = []  # to replay, oldest first
        self._writing: Page | None = None
        self._recovery: asyncio.Task[None] | None = None
        self._cause = ""
        self._clock_ms = (time.time() - time.monotonic()) * 1000
        self.down_since: float | None = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._settings = script.settings(config)
        self._timeout_seconds = config.store_timeout

    def now_ms(self) -> int:
        """The store's time, as of its last reply. This machine's clock counts only until the first one."""
        return int(time.monotonic() * 1000 + self._clock_ms)

    def submit(self, operation: Operation) -> asyncio.Future[Reply]:
        if self.down_since is not None:
            raise StoreDown(self._cause)
        return self._enqueue(operation)

    def _enqueue(self, operation: Operation) -> asyncio.Future[Reply]:
        future = self._loop.create_future()
        self._queue.append(operation)
        self._futures.append(future)
        if self._sender is None:
            self._silent_slices = 0
            self._sender = self._loop.create_task(self._send_all())
            if self._watchdog is None:
                self._watchdog = self._loop.call_later(self._timeout_seconds / _SLICES, self._watch)
        return future

    async def _send_all(self) -> None:
        while self._queue:
            size = min(len(self._queue), MAX_BATCH)
            try:
                now_ms, replies = await self._store.run(
                    self._keys, self._settings, orjson.dumps(self._queue[:size])
                )
            except STORE_ERRORS as error:
                # Operations are idempotent, so the batch goes again until the watchdog gives up.
                await self._note_failure(error)
                continue
            self._clock_ms = now_ms - time.monotonic() * 1000
            self._silent_slices, self._cause = 0, ""
            for future, reply in zip(self._futures, replies, strict=False):
                if not future.done():
                    future.set_result(reply)
            del self._queue[:size], self._futures[:size]
        self._sender = None

    async def _note_failure(self, error: Exception) -> None:
        from earmark import metrics  # the command line has no use for it until now

        metrics.STORE_ERRORS.inc()
        self._cause = (str(error) or type(error).__name__).rstrip(".")[:200]
        if "EARMARK_FORMAT" in self._cause:
            self._cause = "it was written by a newer earmark, so upgrade this one"
        await asyncio.sleep(_RETRY_SECONDS)
        try:
            await self._store.mend()
        except OSError as failure:
            self._cause = str(failure)

    def _watch(self) -> None:
        # Counting slices, not seconds, keeps a stall of our own event loop from passing for an outage.
        self._watchdog = None
        if self._sender is None:
            return
        self._silent_slices += 1
        if self._silent_slices <= _SLICES:
            self._watchdog = self._loop.call_later(self._timeout_seconds / _SLICES, self._watch)
            return
        self._cause = self._cause or f"no reply within store_timeout ({self._timeout_seconds:g} s)"
        self._abandon()
        if self.down_since is None:
            logger.error("The ledger is out of reach: %s.", self._cause)
            self.down_since = time.monotonic()
        self._start_recovery()

    def _abandon(self) -> None:
        if self._sender is not None:
            self._sender.cancel()
        futures, self._futures, self._queue, self._sender = self._futures, [], [], None
        for future in futures:
            if not future.done():
                future.set_exception(StoreDown(self._cause))

    def defer(self, operation: Operation) -> Page:
        """Write an operation to the journal, to be replayed when the store is back."""
        if self._writing is None:
            self._writing = self._journal.new_page(self._partition)
            self._pages.append(self._writing)
        self._writing.append(operation)
        self._start_recovery()
        return self._writing

    async def adopt(self, page: Page) -> None:
        """Replay what a dead process left, now if the store is there."""
        self._pages.insert(0, page)
        recovery = self._start_recovery()
        while self.down_since is None and not recovery.done():
            await asyncio.wait([recovery], timeout=_PROBE_SECONDS)

    def _start_recovery(self) -> asyncio.Task[None]:
        if self._recovery is None or self._recovery.done():
            self._recovery = self._loop.create_task(self._recover())
        return self._recovery

    async def _recover(self) -> None:
        while self._pages or self.down_since is not None:
            try:
                await self._enqueue({"op": "sweep"})
                # New calls are decided only once the books hold what was spent meanwhile.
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
        operations = page.operations()
        while batch := list(islice(operations, MAX_BATCH)):
            for reply in await asyncio.gather(*map(self._enqueue, batch)):
                if reply[0] == b"error":
                    logger.error("The ledger rejected a record of the journal: %s", reply[1].decode())
        self._pages.remove(page)
        page.close(replayed=True)

    async def close(self) -> None:
        if self._recovery is not None and self.down_since is None:
            await asyncio.wait([self._recovery], timeout=self._timeout_seconds)
        tasks = [task for task in (self._recovery, self._sender) if task is not None]
        if self._recovery is not None:
            self._recovery.cancel()
        if self._watchdog is not None:
            self._watchdog.cancel()
        self._cause, self.down_since = "the enforcer is closed", time.monotonic()
        self._abandon()
        await asyncio.gather(*tasks, return_exceptions=True)
        for page in self._pages:
            page.close(replayed=False)
