"""The client of the ledger's script."""

import asyncio
import logging
import time
import zlib
from collections.abc import Callable, Coroutine
from typing import Any

from earmark.config import Config
from earmark.errors import BudgetUnavailable, ConfigError
from earmark.ledger.inspection import read_warnings
from earmark.ledger.journal import Journal
from earmark.ledger.lane import Lane, StoreDown, wrong_loop
from earmark.ledger.script import Operation, Reply
from earmark.ledger.store import STORE_ERRORS, Store

logger = logging.getLogger("earmark")

PARTITIONS = 64  # part of the stored format
_TEND_SECONDS = 5


def partition_of(value: str) -> int:
    return zlib.crc32(value.encode()) % PARTITIONS


def rejection(reply: Reply) -> BudgetUnavailable:
    """The error for an operation that the script could not run."""
    return BudgetUnavailable(f"The ledger could not run an operation: {reply[1].decode(errors='replace')}")


class Ledger:
    """It belongs to the event loop that opens it."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._journal = Journal(config.data_dir, config.namespace)
        self._lanes: dict[int, Lane] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._opening = asyncio.Lock()
        self._chores: list[asyncio.Task[None]] = []
        self._writes: set[asyncio.Task[Any]] = set()
        self.store = Store(config)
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
                await self._adopt_orphans()
            except BaseException:
                await self._shut()
                raise
            self._chores.append(asyncio.create_task(self._tend()))
            self.is_open = True

    async def _greet(self) -> None:
        lane = self.lane(0)
        try:
            await lane.greet()
        except StoreDown as down:
            if lane.is_refused:
                raise ConfigError(f"store: cannot use the ledger: {down.cause}.") from None

    async def _adopt_orphans(self) -> None:
        for partition, page in self._journal.orphans():
            await self.lane(partition).adopt(page)

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(_TEND_SECONDS)
            await self.store.mend()
            await self._adopt_orphans()

    def log_warnings(self) -> None:
        """Look at the server's settings in the background, and log those that could lose accounts."""

        async def look() -> None:
            for warning in await read_warnings(self.store, self._config):
                logger.warning("%s", warning)

        if self._config.store != "embedded" and self.down_since is None and not self._has_looked:
            self._has_looked = True
            self._chores.append(asyncio.create_task(look()))

    def configure(self, config: Config) -> None:
        self._config = config
        for lane in self._lanes.values():
            lane.configure(config)

    def lane(self, partition: int) -> Lane:
        lane = self._lanes.get(partition)
        if lane is None:
            self.claim()
            # This machine's clock counts only until the store has answered once.
            now_ms = self._lanes[0].now_ms() if 0 in self._lanes else int(time.time() * 1000)
            lane = Lane(self.store, self._journal, self._config, partition, now_ms)
            if self._is_connected:
                self._lanes[partition] = lane
            else:
                lane.shut()
        return lane

    @property
    def down_since(self) -> float | None:
        """When the oldest current outage of any partition began, by `time.monotonic`."""
        return min((lane.down_since for lane in self._lanes.values() if lane.down_since), default=None)

    async def run(self, partition: int, operation: Operation) -> Reply:
        reply = await self.lane(partition).submit(operation)
        if reply[0] == b"error":
            raise rejection(reply)
        return reply

    async def run_everywhere(self, operation: Operation) -> list[Reply]:
        return await asyncio.gather(*(self.run(partition, operation) for partition in self.partitions))

    async def read_clock(self, partition: int) -> int:
        """The store's time in milliseconds, after it has ended every hold that has expired."""
        while (await self.run(partition, {"op": "sweep"}))[1]:
            pass
        return self.lane(partition).now_ms()

    async def write(self, partition: int, operation: Operation) -> None:
        """Run an operation now, or journal it for when the store is back."""
        try:
            await self.run(partition, operation)
        except StoreDown:
            await self.lane(partition).defer(operation).sync()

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
        await asyncio.gather(*(lane.close() for lane in self._lanes.values()))
        await asyncio.gather(*self._writes, return_exceptions=True)  # what the lanes left to the journal
        self._chores.clear()
        self._lanes.clear()
        await self.store.close()
