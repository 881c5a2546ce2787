"""The responses whose usage this process has recorded lately.

Envoy logs a call a moment after its reply, and a client's next turn can come sooner. Until the log has told
the size of the response that it continues, only the context window would bound it.
"""

import asyncio
import time
from collections import OrderedDict

_MAX_REMEMBERED = 20_000
_WAIT_SECONDS = 0.25  # several of the log's flushes; the entry may go to another process
_POLL_SECONDS = 0.01


class RecordedResponses:
    def __init__(self) -> None:
        self._ids: OrderedDict[str, None] = OrderedDict()

    def add(self, response_id: str) -> None:
        self._ids[response_id] = None
        if len(self._ids) > _MAX_REMEMBERED:
            self._ids.popitem(last=False)

    async def wait_for(self, response_id: str, max_seconds: float) -> float:
        """Returns what is left of `max_seconds`."""
        started = time.monotonic()
        deadline = started + min(max_seconds, _WAIT_SECONDS)
        while response_id not in self._ids and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        return max(started + max_seconds - time.monotonic(), 0)
