"""One try of LiteLLM's at one deployment."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import dataclass

from earmark.hold import Hold
from earmark.plugin.deployments import Deployment

# A request can run several attempts at once, each in a task of its own.
ATTEMPT: ContextVar[Attempt | None] = ContextVar("earmark_attempt", default=None)


@dataclass(slots=True, eq=False)
class Attempt:
    deployment: Deployment
    api: str
    outer: Attempt | None  # the attempt that this one is a part of, or that came before it
    hold: Hold | None = None  # taken ahead, and not yet passed to a request that earmark can read
    is_seen: bool = False  # whether earmark has seen its request leave

    def pass_hold(self) -> Hold | None:
        hold, self.hold, self.is_seen = self.hold, None, True
        return hold
