"""What a door hands to the enforcer."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from earmark.budgets import Account, Rules
    from earmark.pricing import Target

SUB_BUDGET_HEADER = "x-earmark-sub-budget"


class Tool(NamedTuple):
    """Something other than a model that is paid for, such as a search."""

    name: str
    nanos: int


@dataclass(slots=True)
class Call:
    """One attempt to reach a provider."""

    body: Mapping[str, Any]
    api: str
    labels: Mapping[str, object]
    target: Target
    path: str = ""
    # Those that shape the prompt or the price, or name the client. Lower-case names, and no credentials.
    headers: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    size: int | None = None  # of the body, in bytes, when the door knows it already
    editable: bool = True  # whether the door can change the body
    attempts: int = 1  # how often the host may send it, out of our sight
    takes_keys: bool = False  # whether `keys.required` applies to this door
    key: str | None = None  # an earmark key
    sub_budget: str | None = None  # a sub-budget's token
    hold_id: str | None = None  # random, and never the client's choice; by default the enforcer makes one
    max_wait_seconds: float = math.inf  # the host's deadline, where it is sooner than `max_wait`
    settle_lag_seconds: float = 0  # how long after its reply the door may settle a call
    # Where a name in a downgrade chain leads, or None if the door cannot send the call there.
    # The body's model becomes the target's alias, which is that name unless the door sets another.
    retarget: Callable[[str], Target | None] | None = None
    # Nobody chose a cap, so the host may have written the model's maximum there.
    has_filled_cap: bool = field(default=False, kw_only=True)
    tool: Tool | None = None  # in place of a request to a model
    accounts: tuple[Account, ...] = ()  # that count it beside the config's: those of `earmark.limit`
    api_version: str | None = None  # Azure's, from the query
    rules: Rules | None = None  # those that the door has just read, so that the file is looked at once
    is_poll: bool = False  # it costs nothing, and its answer may settle a response that ran in the background


def poll_call() -> Call:
    from earmark.pricing import Target

    return Call({}, "openai-responses", {}, Target(), editable=False, is_poll=True)
