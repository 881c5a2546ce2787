"""What both transports share: the checks, the access log, and knowing when it is safe to stop."""

import asyncio
import contextlib
from collections.abc import Iterator
from typing import Any

from earmark.enforcer import Enforcer
from earmark.extauthz.access_log import AccessLog
from earmark.extauthz.check import Allowed, Checker, Denied
from earmark.extauthz.request import Request
from earmark.extauthz.running import RunningCalls

_POLL_SECONDS = 0.05


class Door:
    def __init__(self, enforcer: Enforcer) -> None:
        self.is_draining = False
        self._enforcer = enforcer
        self._running = RunningCalls()
        self._checker = Checker(enforcer)
        self._log = AccessLog(enforcer, self._running, self._checker.stop_editing)
        self._checks = self._log_streams = 0
        self._has_had_logs = False
        self._batches: set[asyncio.Task[None]] = set()

    async def check(self, request: Request) -> Allowed | Denied:
        self._checks += 1
        try:
            verdict = await self._checker.check(request)
        finally:
            self._checks -= 1
        if isinstance(verdict, Allowed) and verdict.hold_id is not None:
            self._running.add(verdict.hold_id)
        return verdict

    async def record(self, entries: Any) -> None:
        """Cancelling this does not lose the entries: an Envoy that hangs up will not send them again."""
        batch = asyncio.create_task(self._log.record(entries))
        self._batches.add(batch)
        batch.add_done_callback(self._batches.discard)
        await asyncio.shield(batch)

    @contextlib.contextmanager
    def log_stream(self) -> Iterator[None]:
        self._has_had_logs = True
        self._log_streams += 1
        try:
            yield
        finally:
            self._log_streams -= 1

    async def wait_for_running_calls(self) -> None:
        """Until the calls that run now have ended, or every Envoy that could tell of it has gone."""
        ttl = self._enforcer.rules.config.hold_ttl
        calls = self._running.heard_within(ttl)
        while calls and (self._log_streams or not self._has_had_logs):
            await asyncio.sleep(_POLL_SECONDS)
            calls &= self._running.heard_within(ttl)

    async def wait_for_checks(self) -> None:
        while self._checks:
            await asyncio.sleep(_POLL_SECONDS)

    async def wait_for_records(self) -> None:
        await asyncio.gather(*self._batches)
