"""The client of the ledger's script."""

import asyncio
import logging
import time
import zlib
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, NamedTuple, TypeVar

from earmark.config import Config
from earmark.errors import BudgetUnavailable, ConfigError
from earmark.ledger import gauges
from earmark.ledger.inspection import read_warnings
from earmark.ledger.journal import Journal
from earmark.ledger.operations import Audit, Operation, Status, Sweep
from earmark.ledger.operations.base import Reply
from earmark.ledger.recovery import Recovery
from earmark.ledger.sender import Sender, StoreDown, wrong_loop
from earmark.ledger.store import STORE_ERRORS, Store
from earmark.ledger.upgrade import Upgrader
from earmark.ledger.watch import Watch

logger = logging.getLogger("earmark")

PARTITIONS = 64  # part of the stored format
_TEND_SECONDS = 5
_SURVEY_SECONDS = 5
_ERROR = Status.ERROR.value
_R = TypeVar("_R")


def partition_of(value: str) -> int:
    return zlib.crc32(value.encode()) % PARTITIONS


class _Partition(NamedTuple):
    sender: Sender
    recovery: Recovery


class Ledger:
    """It belongs to the event loop that opens it."""

    def __init__(self, config: Config, *, for_operator: bool = False) -> None:
        self._config = config
        self._journal = Journal(config.data_dir, config.namespace)
        self._open_partitions: dict[int, _Partition] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._opening = asyncio.Lock()
        self._chores: list[asyncio.Task[None]] = []
        self._writes: set[asyncio.Task[Any]] = set()
        self.store = Store(config, for_operator=for_operator)
        self.watch = Watch(self.store, config)
        self.on_survey: Callable[[], object] = lambda: None
        self.upgrader = Upgrader(self)
        self.partitions = range(PARTITIONS if config.partition_by else 1)
        self.is_open = False
        self._is_connected = self._has_looked = False

    def claim(self) -> asyncio.AbstractEventLoop:
        """Return the running loop. Only a closed ledger can move to another."""
        loop = asyncio.get_running_loop()
        if loop is not self._loop:
            if self.is_open or self._opening.locked():
                raise wrong_loop()
            self._loop, self._opening = loop, asyncio.Lock()
        return loop

    async def open(self) -> None:
        """Start the store if it is embedded, and replay what dead processes left. An outage is no error."""
        self.claim()
        if self.is_open:
            return
        async with self._opening:
            if self.is_open:
                return
            await self.store.open()
            self._is_connected = True
            try:
                await self._greet()
                if self.down_since is None:
                    await self.watch.survey(self._config, [0])
                await self._adopt_orphans()
            except BaseException:
                await self._shut()
                raise
            watching = asyncio.create_task(self._keep_watch())
            watching.add_done_callback(lambda _: gauges.withdraw(self.watch))  # also if the loop just ends
            self._chores += asyncio.create_task(self._tend()), watching
            self.is_open = True

    async def _greet(self) -> None:
        sender, recovery = self._partition(0)
        try:
            await recovery.greet()
        except StoreDown as down:
            if sender.is_refused:
                raise ConfigError(f"store: cannot use the ledger: {down.cause}.") from None

    async def _adopt_orphans(self) -> None:
        for partition, page in self._journal.orphans():
            await self._partition(partition).recovery.adopt(page)

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(_TEND_SECONDS)
            await self.store.mend()
            await self._adopt_orphans()

    async def _keep_watch(self) -> None:
        while True:
            await asyncio.sleep(_SURVEY_SECONDS)
            self.on_survey()
            await self.watch.survey(self._config, list(self._open_partitions))
            self.watch.report(is_down=self.down_since is not None)

    async def survey(self) -> None:
        """Bring `watch` up to date on every partition."""
        await self.watch.survey(self._config, self.partitions)

    def log_warnings(self) -> None:
        """Look at the server's settings in the background, and log those that could lose accounts."""

        async def look() -> None:
            for warning in await read_warnings(self.store, self._config):
                logger.warning("%s", warning)

        self.watch.report(is_down=self.down_since is not None)
        if self._config.store != "embedded" and self.down_since is None and not self._has_looked:
            self._has_looked = True
            self._chores.append(asyncio.create_task(look()))

    def configure(self, config: Config) -> None:
        self._config = config
        for sender, _ in self._open_partitions.values():
            sender.configure(config)

    def _partition(self, number: int) -> _Partition:
        partition = self._open_partitions.get(number)
        if partition is None:
            self.claim()
            # This machine's clock counts only until the store has answered once.
            now_ms = self.now_ms() if 0 in self._open_partitions else int(time.time() * 1000)
            sender = Sender(self.store, self._config, number, now_ms)
            partition = _Partition(sender, Recovery(sender, self._journal, number, self._config.partition_by))
            if self._is_connected:
                self._open_partitions[number] = partition
            else:
                sender.shut()
        return partition

    def sender(self, partition: int) -> Sender:
        return self._partition(partition).sender

    def now_ms(self, partition: int = 0) -> int:
        """The store's time, as of its last reply."""
        return self._partition(partition).sender.now_ms()

    @property
    def down_since(self) -> float | None:
        """When the oldest current outage of any partition began, by `time.monotonic`."""
        starts = (sender.down_since for sender, _ in self._open_partitions.values())
        return min(filter(None, starts), default=None)

    def submit(self, partition: int, operation: Operation[_R], audit: Audit | None = None) -> Awaitable[_R]:
        """Send an operation now. If this call itself raises StoreDown, nothing was sent."""
        encoded = operation.encode() if audit is None else operation.encode() | audit._asdict()
        return _result(operation, self._partition(partition).sender.submit(encoded))

    async def run(self, partition: int, operation: Operation[_R], audit: Audit | None = None) -> _R:
        return await self.submit(partition, operation, audit)

    async def run_everywhere(self, operation: Operation[_R], audit: Audit | None = None) -> list[_R]:
        return await asyncio.gather(*(self.run(partition, operation, audit) for partition in self.partitions))

    async def read_clock(self, partition: int) -> int:
        """The store's time in milliseconds, after it has ended every hold that has expired."""
        while await self.run(partition, Sweep()):
            pass
        return self.now_ms(partition)

    async def write(self, partition: int, operation: Operation[object]) -> None:
        """Run an operation now, or journal it for when the store is back."""
        try:
            await self.run(partition, operation)
        except StoreDown:
            await self.defer(partition, operation)

    async def defer(self, partition: int, operation: Operation[object]) -> None:
        """Put an operation on disk, to be run when the store is back."""
        await self._partition(partition).recovery.defer(operation.encode()).sync()

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run something that must finish before the ledger closes, even if nobody waits for it."""
        task = asyncio.create_task(work)
        self._writes.add(task)
        task.add_done_callback(self._writes.discard)
        return task

    def listen(self, on_message: Callable[[str], None]) -> None:
        """From now on, pass on the id of each account in which money was freed while somebody waited."""

        async def stay_subscribed() -> None:
            while True:
                try:
                    await self.store.listen(on_message)
                except STORE_ERRORS as error:
                    logger.debug("Lost the ledger's messages: %s", error)
                await asyncio.sleep(1)

        if self.is_open:
            self._chores.append(asyncio.create_task(stay_subscribed()))

    async def close(self) -> None:
        self.claim()
        async with self._opening:
            if self.is_open:
                self.is_open = False
                await self._shut()
            await asyncio.gather(*self._writes, return_exceptions=True)

    async def _shut(self) -> None:
        for chore in self._chores:
            chore.cancel()
        await asyncio.gather(*self._chores, *self._writes, return_exceptions=True)
        self._is_connected = False
        patience_seconds = self._config.store_timeout
        await asyncio.gather(
            *(each.recovery.close(patience_seconds) for each in self._open_partitions.values())
        )
        await asyncio.gather(*self._writes, return_exceptions=True)  # what the senders left to the journal
        self._chores.clear()
        self._open_partitions.clear()
        await self.store.close()


async def _result(operation: Operation[_R], answer: asyncio.Future[Reply]) -> _R:
    reply = await answer
    if reply[0] == _ERROR:
        raise BudgetUnavailable(f"The ledger could not run an operation: {reply[1].decode(errors='replace')}")
    return operation.decode(reply)
