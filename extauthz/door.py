"""What both transports share: the checks, the access log, and knowing when it is safe to stop."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

from earmark.enforcer import Enforcer
from earmark.errors import BudgetUnavailable
from earmark.extauthz.access_log import AccessLog
from earmark.extauthz.check import Allowed, Checker, Denied, denial
from earmark.extauthz.request import Request
from earmark.hold import Hold

logger = logging.getLogger("earmark")


class Door:
    def __init__(self, enforcer: Enforcer) -> None:
        self.draining = False
        self.has_heard_logs = False
        self._checker = Checker(enforcer)
        self._log = AccessLog(enforcer, self._on_end, self._on_unedited)
        self._started_ms = time.time() * 1000
        self._checks = self._log_streams = self.running_calls = 0
        self._batches: set[asyncio.Task[None]] = set()

    async def check(self, request: Request) -> Allowed | Denied:
        self._checks += 1
        try:
            verdict = await self._checker.check(request)
        finally:
            self._checks -= 1
        if isinstance(verdict, Allowed) and verdict.hold is not None:
            self.running_calls += 1
        return verdict

    def record(self, entries: Any) -> asyncio.Task[None]:
        batch = asyncio.create_task(self._log.record(entries))
        self._batches.add(batch)
        batch.add_done_callback(self._batches.discard)
        return batch

    @contextlib.contextmanager
    def log_stream(self) -> Iterator[None]:
        self.has_heard_logs = True
        self._log_streams += 1
        try:
            yield
        finally:
            self._log_streams -= 1

    def is_idle(self) -> bool:
        return not (self._checks or self._batches or (self.running_calls > 0 and self._log_streams))

    def _on_end(self, hold: Hold) -> None:
        self.running_calls = max(self.running_calls - 1, 0)

    def _on_unedited(self) -> None:
        if not self._checker.filter_is_missing:
            logger.error("Envoy has earmark's first Lua filter but not its second, so no edit is applied.")
        self._checker.filter_is_missing = True
