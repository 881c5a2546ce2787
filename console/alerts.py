"""Deliver what the outbox holds. Each receiver has a task of its own, so a dead one delays no other."""

import asyncio
import contextlib
import logging

import aiohttp

from earmark.console import metrics
from earmark.console.history import HistoryError, outbox
from earmark.console.history.entries import Entry
from earmark.console.history.outbox import Receiver
from earmark.console.senders import send_apprise, send_webhook
from earmark.console.service import Service, wait_for

logger = logging.getLogger("earmark")

_POLL_SECONDS = 1.0
_FIRST_REST_SECONDS = 0.05
_MAX_REST_SECONDS = 5.0


async def deliver_alerts(service: Service) -> None:
    """Runs until it is cancelled, and follows the config's list of receivers."""
    tasks: dict[Receiver, asyncio.Task[None]] = {}
    async with (
        aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar(), trust_env=True) as session,
        asyncio.TaskGroup() as group,
    ):
        with contextlib.suppress(HistoryError):
            kept = outbox.receivers(service.controls.rules.config.alerts)
            await asyncio.to_thread(outbox.drop_orphans, service.history, kept)
        while True:
            wanted = outbox.receivers(service.controls.rules.config.alerts)
            for receiver in tasks.keys() - wanted:
                tasks.pop(receiver).cancel()
            for receiver in wanted - tasks.keys():
                tasks[receiver] = group.create_task(_Courier(service, session, receiver).run())
            await asyncio.sleep(_POLL_SECONDS)


class _Courier:
    def __init__(self, service: Service, session: aiohttp.ClientSession, receiver: Receiver) -> None:
        self._service, self._session, self._receiver = service, session, receiver
        self._history = service.history
        self._rest_seconds = 0.0  # after a failure, so that a long queue does not hammer a sick receiver

    async def run(self) -> None:
        while True:
            news = self._service.news
            try:
                entry = await asyncio.to_thread(outbox.claim, self._history, self._receiver)
                if entry is not None:
                    await self._deliver(entry)
                    continue
            except HistoryError as error:  # the lease runs out, and the alert is due again
                logger.debug("Alerts wait for the history: %s", error)
            await wait_for(news, _POLL_SECONDS)

    async def _deliver(self, entry: Entry) -> None:
        sending = asyncio.create_task(self._send(entry))
        try:
            while not (await asyncio.wait([sending], timeout=outbox.LEASE_SECONDS / 3))[0]:
                await asyncio.to_thread(outbox.renew, self._history, self._receiver, entry["seq"])
        finally:
            sending.cancel()
        error = sending.result()
        metrics.DELIVERIES.labels("failed" if error else "accepted").inc()
        await asyncio.to_thread(outbox.finish, self._history, self._receiver, entry["seq"], error)
        if error is None:
            self._rest_seconds = 0
            return
        if not self._rest_seconds:
            logger.warning("An alert to %s failed, and will be retried: %s.", self._receiver.name, error)
        self._rest_seconds = min(max(self._rest_seconds * 2, _FIRST_REST_SECONDS), _MAX_REST_SECONDS)
        await asyncio.sleep(self._rest_seconds)

    async def _send(self, entry: Entry) -> str | None:
        """Returns why it failed. An exception's own text could hold the URL, which is a secret."""
        try:
            if not self._receiver.is_webhook:
                return await asyncio.to_thread(send_apprise, self._receiver.url, entry)
            secret = self._service.controls.rules.config.alerts.secret
            return await send_webhook(self._session, self._receiver.url, entry, secret)
        except Exception as error:
            return type(error).__name__
