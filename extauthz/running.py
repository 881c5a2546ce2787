"""The calls that this process has let through and not yet seen end, so that it can wait for them to."""

import time
from collections import OrderedDict

_MAX_REMEMBERED = 20_000  # a call's log entry may go to another process, and then it is never crossed off


class RunningCalls:
    def __init__(self) -> None:
        self._heard_at: OrderedDict[str, float] = OrderedDict()

    def add(self, hold_id: str) -> None:
        self._heard_at[hold_id] = time.monotonic()
        if len(self._heard_at) > _MAX_REMEMBERED:
            self._heard_at.popitem(last=False)

    def goes_on(self, hold_id: str) -> None:
        self.remove(hold_id)
        self.add(hold_id)

    def remove(self, hold_id: str) -> None:
        self._heard_at.pop(hold_id, None)

    def heard_within(self, seconds: float) -> set[str]:
        since = time.monotonic() - seconds
        return {hold_id for hold_id, heard_at in self._heard_at.items() if heard_at > since}
