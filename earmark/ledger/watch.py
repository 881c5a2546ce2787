"""Notices a store that has lost the ledger, or is filling up. No call waits for it."""

import asyncio
import contextlib
import hashlib
import logging
import os
import re
from collections.abc import Iterable
from datetime import UTC, datetime

import orjson

from earmark.config import Config
from earmark.config.kept_files import keep_file
from earmark.ledger import gauges
from earmark.ledger.operations import Condition, Survey
from earmark.ledger.store import Store, explain

logger = logging.getLogger("earmark")

_NEARLY_FULL = 0.8
_CONNECTIONS = 8
_LOSSES = {
    "emptied": "The store has lost the ledger: it was found empty at {at}. Spend started again from zero, "
    "and run-time limits, pauses and keys are gone.",
    "evicted": "The store may have lost accounts: at {at} it had evicted keys to free memory, and an evicted "
    "account starts again from zero. Set maxmemory-policy to noeviction.",
}


def describe_loss(cause: str, noticed_ms: int) -> str:
    at = f"{datetime.fromtimestamp(noticed_ms / 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return f"{_LOSSES[cause].format(at=at)} Run `earmark restore` to put back what the history knows."


def describe_memory(used_bytes: int, max_bytes: int) -> str | None:
    """A warning, if the server is near its limit."""
    if not max_bytes or used_bytes < _NEARLY_FULL * max_bytes:
        return None
    state = "is full, and takes no new calls" if used_bytes >= max_bytes else "is nearly full"
    return (
        f"The store {state}: it uses {used_bytes / 2**20:,.1f} MiB of its maxmemory of "
        f"{max_bytes / 2**20:,.1f} MiB. Raise that, or run `earmark report` to move unread events out of it."
    )


class Watch:
    """Each partition has an identity. It is kept in `data_dir` too, so that a restart hides no loss."""

    def __init__(self, store: Store, config: Config) -> None:
        self._store = store
        server = re.sub(r"[^/]*@|\?.*", "", config.store)  # a new password is not another store
        name = hashlib.sha256(f"{server} {config.namespace}".encode()).hexdigest()[:16]
        self._file = config.data_dir / f"ledger-identity-{name}.json"
        self._conditions: dict[int, Condition] = {}
        self._is_answering = True
        self._is_logged = False

    @property
    def is_lost(self) -> bool:
        return any(condition.lost_ms for condition in self._conditions.values())

    def warnings(self) -> list[str]:
        """As of the last survey."""
        conditions = sorted(self._conditions.values(), key=lambda each: each.memory_ratio)
        losses = {each.lost_cause: each.lost_ms for each in conditions if each.lost_ms}
        found = [describe_loss(cause, noticed_ms) for cause, noticed_ms in losses.items()]
        fullest = (describe_memory(each.used_bytes, each.max_bytes) for each in conditions[-1:])
        return [*found, *filter(None, fullest)]

    async def survey(self, config: Config, partitions: Iterable[int]) -> None:
        """Never raises: an outage is for the calls to deal with."""
        kept = self._read()
        waiting = list(partitions)

        async def ask_some() -> bool:
            answers = []
            while waiting:
                partition = waiting.pop()
                answers.append(await self._ask(config, partition, kept.get(str(partition))))
            return all(answers)

        self._is_answering = all(await asyncio.gather(*(ask_some() for _ in range(_CONNECTIONS))))
        current = kept | {str(each): condition.identity for each, condition in self._conditions.items()}
        if current != kept:
            keep_file(self._file, orjson.dumps(current).decode())

    def report(self, *, is_down: bool) -> None:
        """Set the gauges, and log a loss once."""
        memory_ratio = max((each.memory_ratio for each in self._conditions.values()), default=0)
        gauges.show(self, gauges.Health(self._is_answering and not is_down, memory_ratio, self.is_lost))
        if self.is_lost and not self._is_logged:
            logger.error("%s", self.warnings()[0])
        self._is_logged = self.is_lost

    async def _ask(self, config: Config, partition: int, kept: str | None) -> bool:
        last = self._conditions.get(partition)
        survey = Survey(os.urandom(8).hex(), last.identity if last else kept)
        try:
            self._conditions[partition] = await self._store.ask(config, partition, survey)
        except Exception as error:  # the client library has more kinds than it documents
            logger.debug("No survey of the store: %s", explain(error)[0])
            return False
        return True

    def _read(self) -> dict[str, str]:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            return {each: str(identity) for each, identity in orjson.loads(self._file.read_bytes()).items()}
        return {}
