"""Move events from the ledger's streams into SQL. The write comes first, so a crash can only repeat it."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple
from zoneinfo import ZoneInfo

from earmark.config import Config
from earmark.console.history.audit import record_events
from earmark.console.history.calls import Row, record_calls
from earmark.console.history.database import History
from earmark.console.history.entries import Entry
from earmark.console.history.outbox import enqueue
from earmark.controls import Controls
from earmark.errors import BudgetUnavailable
from earmark.events import Event, acknowledge, read_events

_BATCH = 500  # the store serves no call while it reads one
_CONSOLE_SILENCE_MS = 30_000


class News(NamedTuple):
    """What a batch held that the history did not have yet."""

    calls: list[Row]
    entries: list[Entry]


def record(history: History, batch: list[Event], config: Config) -> News:
    endings = [event for event in batch if event.type == "hold.ended"]
    others = [event for event in batch if event.type != "hold.ended"]
    with history.writing() as connection:
        calls = record_calls(connection, endings, ZoneInfo(config.timezone))
        entries = record_events(connection, others, config.namespace)
        enqueue(connection, entries, config.alerts)
    return News(calls, entries)


async def drain(
    controls: Controls,
    history: History,
    *,
    is_console: bool,
    on_news: Callable[[News], None] = lambda news: None,
) -> None:
    """Record what the streams hold now. It ends even if events come faster than they can be written."""
    ledger = controls.ledger
    # Every read also ends some expired holds, so their events are in the stream by the next one.
    heads = await asyncio.gather(
        *(read_events(ledger, p, 1, is_console=is_console) for p in ledger.partitions)
    )
    until_ms = {head[0].partition: ledger.lane(head[0].partition).now_ms() for head in heads if head}
    while until_ms:
        for partition in list(until_ms):
            batch = await read_events(ledger, partition, _BATCH, is_console=is_console)
            if batch:
                on_news(await asyncio.to_thread(record, history, batch, controls.rules.config))
                await acknowledge(ledger, batch[-1])
            if len(batch) < _BATCH or batch[-1].at_ms > until_ms[partition]:
                del until_ms[partition]


async def catch_up(controls: Controls, history: History) -> str | None:
    """Bring the history up to date from outside the console. Returns a warning if that cannot be done."""
    ledger = controls.ledger
    try:
        console_ms = max(row[4] for row in await ledger.run_everywhere({"op": "health"}))
        is_running = ledger.lane(0).now_ms() - console_ms < _CONSOLE_SILENCE_MS
        if is_running and not await asyncio.to_thread(history.console_secret, create=False):
            # Taking events would leave holes in that console's history, and its alerts unsent.
            return (
                f"A console is running, and it writes to another history than {history.place}. "
                "Ask that console, or give both the same `history`."
            )
        await asyncio.gather(*map(ledger.read_clock, ledger.partitions))
        await drain(controls, history, is_console=False)
    except BudgetUnavailable as error:
        return f"{error} The latest calls may be missing."
    return None
