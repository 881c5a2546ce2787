"""The holds of one request to the proxy, and the refusal that stopped it, if one did."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any

from earmark.admission import Call
from earmark.enforcer import Enforcer
from earmark.errors import BudgetUnavailable, Refusal
from earmark.hold import Exchange, Hold
from earmark.http import spawn
from earmark.plugin.caller import Caller

logger = logging.getLogger("earmark")


class Holds:
    latest: Hold | None = None
    count = 0  # of those that were used
    refusal: Refusal | None = None
    for_routing: Hold | None = None  # taken before the router ran, for the first attempt to use

    def __init__(self, enforcer: Enforcer, caller: Caller, path: str) -> None:
        self._enforcer, self._caller, self._path = enforcer, caller, path
        self._endings: list[asyncio.Task[object]] = []

    def labels(self) -> dict[str, object]:
        # The hook that tells the key has just looked at the config file.
        rules = self._enforcer.rules if self._caller.key is None else self._enforcer.gate.rules.last
        return rules.identity.labels(self._caller.look_up)

    async def admit(self, call: Call) -> Hold:
        call.path, call.sub_budget = self._path, self._caller.sub_budget
        return await self._enforcer.admit(call)

    async def take(self, call: Call) -> Hold:
        """Hold one attempt, after the holds of those before it have ended."""
        await self.ended()
        try:
            hold = self.latest = await self.admit(call)
        except Refusal as refusal:
            self.refusal = refusal
            raise
        self.count += 1
        hold.keep_alive()
        return hold

    async def keep_or_take(self, hold: Hold | None, call: Call) -> Hold:
        """A hold that was taken earlier, if it pays for the call as it is now, or else a new one."""
        if hold is not None:
            try:
                if await hold.covers(call):
                    return hold
            except BaseException:
                self.end_unsent(hold)
                raise
            self.count -= 1
            self.end_unsent(hold)
        return await self.take(call)

    def pass_routing_hold(self) -> Hold | None:
        hold, self.for_routing = self.for_routing, None
        return hold

    def refusal_for(self, error: Exception) -> Refusal | None:
        """The refusal that an error on the way to a hold amounts to, or None if shadow lets the call go."""
        if error is self.refusal:
            return self.refusal
        if isinstance(error, Refusal):
            refusal = error
        else:
            logger.error("earmark could not decide on a call.", exc_info=error)
            refusal = BudgetUnavailable("earmark could not decide on the call. The proxy's log says why.")
        has_token = self._caller.sub_budget is not None
        if self._enforcer.waives(refusal, self.labels(), self._path, has_token=has_token):
            return None
        self.refusal = refusal
        return refusal

    def end(self, hold: Hold, exchange: Exchange) -> None:
        """End a hold beside the response, which need not wait for the ledger."""
        self.end_by(hold.end(exchange))

    def end_unsent(self, hold: Hold) -> None:
        self.end(hold, Exchange(was_sent=False))

    def end_by(self, ending: Coroutine[Any, Any, object]) -> None:
        self._endings.append(spawn(ending))

    async def ended(self) -> None:
        """Wait for the endings that have begun."""
        if running := [task for task in self._endings if not task.done()]:
            await asyncio.wait(running)
        # A task's context leads back here, and such a cycle would keep the whole request in memory.
        self._endings = [task for task in self._endings if not task.done()]


def stop_message(refusal: Refusal) -> str:
    """What LiteLLM is told. It reads words like "rate limit" in an error as a reason to retry and to cool
    the deployment down for everyone, so this holds no text that a client chose."""
    return f"earmark refused the call: {refusal.code}"
