"""Ends each hold as Envoy's access log says that its call ended."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from earmark.endings import is_refusal_status
from earmark.enforcer import Enforcer
from earmark.errors import EarmarkError, NoUsage
from earmark.extauthz import names
from earmark.hold import Hold
from earmark.wire import read_usage

logger = logging.getLogger("earmark")

_FINAL_TYPES = (0, 6)  # unset, and DownstreamEnd
_BYTES_PER_TOKEN = 3


class AccessLog:
    def __init__(
        self, enforcer: Enforcer, on_end: Callable[[Hold], None], on_unedited: Callable[[], None]
    ) -> None:
        self._enforcer = enforcer
        self._on_end = on_end
        self._on_unedited = on_unedited

    async def record(self, entries: Any) -> None:
        """Together, so that a batch shares one call to the ledger."""
        steps = [step for entry in entries if (step := self._step(entry)) is not None]
        for result in await asyncio.gather(*steps, return_exceptions=True):
            if isinstance(result, Exception):
                logger.error("A hold could not be ended, and will expire.", exc_info=result)

    def _step(self, entry: Any) -> Awaitable[object] | None:
        common = entry.common
        filters = common.metadata.filters
        verdict, seen = filters[names.VERDICT].fields, filters[names.FILTER].fields
        if names.TICKET not in verdict:
            return None
        try:
            hold = self._enforcer.resume(verdict[names.TICKET].text)
        except EarmarkError as error:
            logger.error("An access log entry was skipped: %s", error)
            return None
        if common.access_log_type not in _FINAL_TYPES:
            return hold.extend()
        self._on_end(hold)
        if (
            not common.HasField("time_to_first_upstream_tx_byte")
            and common.upstream_request_attempt_count < 2
        ):
            return hold.release()
        if "mark" in seen and "edited" not in seen:
            self._on_unedited()
        return _end_sent(hold, entry, seen)


def _end_sent(hold: Hold, entry: Any, seen: Any) -> Awaitable[object]:
    common, response = entry.common, entry.response
    if common.upstream_request_attempt_count > 1:  # the log tells only how the last attempt ended
        return hold.estimate()
    if "digest" in seen:
        try:
            return hold.settle(read_usage(seen["digest"].text, api=hold.ticket.api))
        except NoUsage:
            pass
    # A status that Envoy made up, such as its 503 for a lost connection, says nothing of the provider's work.
    details = response.code_details
    is_providers = details == b"via_upstream" or details.startswith(b"downstream_")
    if (
        is_providers
        and common.HasField("time_to_first_upstream_rx_byte")
        and is_refusal_status(response.code.value)
    ):
        return hold.release()
    if "output" not in seen:
        return hold.estimate()
    output_bytes, output_events = map(int, seen["output"].text.split())
    seconds = common.duration.seconds + common.duration.nanos / 1e9 if common.HasField("duration") else None
    return hold.cut(max(-(-output_bytes // _BYTES_PER_TOKEN), output_events), seconds=seconds)
