"""What a config would meet in the ledger, found without starting or changing one."""

import asyncio
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from earmark.config import Config
from earmark.errors import EarmarkError
from earmark.ledger import script
from earmark.ledger.client import PARTITIONS
from earmark.ledger.operations import Calendar, CutShort, Operation, ReadFormat, ReviewCalendars
from earmark.ledger.packing import pack
from earmark.ledger.store import STORE_ERRORS, Store
from earmark.ledger.upgrade import seconds_to_wait

_R = TypeVar("_R")


class Preview(NamedTuple):
    cut_short: list[CutShort]
    has_earlier_release: bool  # which keeps the ledger from being upgraded


async def preview(config: Config, calendars: Callable[[int], list[Calendar]], *, upgrades: bool) -> Preview:
    """`calendars` takes the store's time in seconds. A store that is out of reach has nothing to show."""
    nothing = Preview([], has_earlier_release=False)
    if config.store == "embedded" and not (config.data_dir / "ledger").exists():
        return nothing
    store = Store(config)
    try:
        await store.open()
    except EarmarkError:
        return nothing
    try:
        async with asyncio.timeout(config.store_timeout * 2):
            return await _look(store, config, calendars, upgrades)
    except STORE_ERRORS:
        return nothing
    finally:
        await store.close()


async def _look(
    store: Store, config: Config, calendars: Callable[[int], list[Calendar]], upgrades: bool
) -> Preview:
    async def run(keys: tuple[str, str], operation: Operation[_R]) -> tuple[int, _R]:
        batch: Any = await store.run(keys, script.settings(config), [pack(operation.encode())])
        return batch[0], operation.decode(batch[1])

    cut_short: dict[str, CutShort] = {}
    now_ms = shared_ms = 0
    for partition in range(PARTITIONS if config.partition_by else 1):
        keys = script.keys(config, partition)
        if await store.client.exists(keys[0]):
            now_ms, found = await run(keys, ReadFormat())
            shared_ms = max(shared_ms, found.shared_ms)
            _, changes = await run(keys, ReviewCalendars(calendars(now_ms // 1000), False, upgrades or None))
            cut_short |= {change.slot: change for change in changes}
    return Preview([*cut_short.values()], await seconds_to_wait(store, shared_ms, now_ms) > 0)
