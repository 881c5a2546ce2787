"""The library's door, and the one object that the other doors talk to."""

import asyncio
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

from earmark import http, metrics
from earmark.admission import Call, Decision, Gate, Lines, OutagePolicy, Precedents, RefusalLog, Tool
from earmark.budgets import MAX_LABEL_CHARS, Amount, Grants, LiveRules, Rules, clean_labels, nanos_of
from earmark.controls import AccountStatus, Controls, follow_calendars
from earmark.controls.price_upkeep import PriceUpkeep
from earmark.errors import ControlError, InvalidRequest, Refusal
from earmark.hold import Hold, PendingHold, Settlement, Ticket, poll_ticket
from earmark.ledger import Ledger, announce
from earmark.money import to_dollars
from earmark.pricing import Target
from earmark.wire import Usage, parse_body, safe_path

if TYPE_CHECKING:
    import httpx2

Body = Mapping[str, Any] | bytes | str


@dataclass(frozen=True, slots=True)
class Quote:
    """The most that a request can cost. If it is not `bounded`, it can cost more."""

    input_tokens: int
    output_tokens: int
    usd: Decimal
    bounded: bool


class Enforcer:
    """Holds calls to the budgets of one config file, and follows that file as it changes.

    It belongs to one event loop. Use it as an async context manager, or call `close` when done.
    """

    def __init__(self, rules: LiveRules) -> None:
        ledger = Ledger(rules.last.config)
        outage = OutagePolicy(ledger)
        self.gate = Gate(
            rules,
            ledger,
            Grants(ledger, rules),
            Lines(ledger.listen),
            outage,
            RefusalLog(ledger),
            Settlement(ledger, rules, outage),
            Precedents(),
        )
        self._loop: asyncio.AbstractEventLoop | None = None
        self.controls = Controls(ledger, rules)
        self._prices = PriceUpkeep(ledger, rules)
        self._rules_before = rules.last
        rules.on_change, rules.on_rejection = self._on_config_change, self._on_config_rejection
        ledger.on_survey = rules.current  # so that an idle process notices a fault too

    @classmethod
    def from_config(cls, path: str | os.PathLike[str] | None = None) -> Self:
        """Read `path`, or the file that EARMARK_CONFIG names, or earmark.yaml. Raises ConfigError."""
        return cls(LiveRules(path))

    async def __aenter__(self) -> Self:
        ledger = self.gate.ledger
        self._loop = ledger.claim()
        await asyncio.gather(ledger.open(), asyncio.to_thread(self.gate.rules.last.prices.start))
        await self._prices.start()
        ledger.log_warnings()
        self.gate.rules.remember()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        gate = self.gate
        gate.ledger.claim()
        gate.settlement.stop_extending()
        gate.refusals.flush()
        await self._prices.stop()
        await gate.ledger.close()
        gate.lines.on_close()
        self._loop = None

    async def reserve(
        self,
        body: Body,
        *,
        api: str,
        provider: str | None = None,
        model: str | None = None,
        host: str | None = None,
        sub_budget: str | None = None,
        **labels: object,
    ) -> Hold:
        """Set aside the most that the call can cost, in every account of the caller with these labels.

        Send `hold.body`, whose cap or model may differ from yours. It may wait up to `max_wait` for other
        calls to end. Raises BudgetExceeded, BudgetBusy, BudgetUnavailable, or another Refusal.
        """
        call = Call(_parsed(body), api, labels, _target(provider, model, host))
        call.sub_budget, call.retarget = sub_budget, _retarget(provider, host)
        if isinstance(body, bytes):
            call.size = len(body)
        return await self.admit(call)

    def reserve_amount(
        self, dollars: Amount, *, name: str, sub_budget: str | None = None, **labels: object
    ) -> PendingHold:
        """Set aside an amount for a paid tool, such as a search, in the caller's budgets.

        Await it for the hold, or use it with `async with`. End that with `settle_amount`; one that is left
        open is charged in full. Budgets that use `model` or `provider` do not apply.
        """
        tool = Tool(_tool_name(name), nanos_of(dollars))
        call = Call({}, "unbounded", labels, Target(), editable=False, sub_budget=sub_budget, tool=tool)
        return PendingHold(self.admit(call))

    def http_client(self, *, sub_budget: str | None = None, **labels: object) -> "httpx2.AsyncClient":
        """A client for an SDK's `http_client`. It holds each LLM call to this caller's budgets."""
        guard = http.Guard(self, clean_labels(labels), sub_budget)
        return http.new_async_client(lambda: guard)

    def quote(
        self,
        body: Body,
        *,
        api: str,
        provider: str | None = None,
        model: str | None = None,
        host: str | None = None,
        at: datetime | None = None,
    ) -> Quote:
        """The tightest bound on the request as it stands. It may run a tokenizer, and needs no ledger."""
        target = Target(provider, model, host=host)
        bound = self.rules.prices.bound(_parsed(body), api, target, at=_aware(at)).tightest()
        cap = bound.cap or bound.max_cap
        return Quote(bound.input_tokens, cap * bound.choices, to_dollars(bound.nanos(cap)), bound.bounded)

    def cost(
        self,
        usage: Usage,
        *,
        provider: str | None = None,
        model: str | None = None,
        host: str | None = None,
        at: datetime | None = None,
    ) -> Decimal:
        """What a usage costs, in dollars."""
        target = Target(provider, model, host=host)
        return to_dollars(self.rules.prices.cost(usage, target, at=_aware(at)).nanos)

    async def remaining(
        self,
        *,
        model: str | None = None,
        provider: str | None = None,
        sub_budget: str | None = None,
        **labels: object,
    ) -> list[AccountStatus]:
        """The accounts that a call with these labels would draw on, the one with the least left first."""
        if provider and "provider" not in self.rules.config.resolved_labels:
            labels["provider"] = provider  # the config has a label of its own by that name
        return await self.controls.accounts_of(labels, model=model, provider=provider, token=sub_budget)

    def reload(self) -> None:
        """Read the config again now. Raises ConfigError, and keeps the last good one, if it is not valid."""
        self.gate.rules.reload()

    # The rest is for earmark's own doors.

    @property
    def rules(self) -> Rules:
        return self.gate.rules.current()

    async def admit(self, call: Call) -> Hold:
        if self._loop is None or not self.gate.ledger.is_open:  # a control opens the ledger alone
            await self.__aenter__()
        if call.is_poll:
            return Hold(self.gate.settlement, poll_ticket())
        return await Decision(self.gate, call).run()

    def resume(self, ticket: str | bytes) -> Hold:
        """The hold whose `ticket.encode()` this is, taken by any process. It can be ended or extended."""
        return Hold(self.gate.settlement, Ticket.decode(ticket))

    async def release(self, hold_id: str) -> None:
        """Drop a hold whose ticket never reached the host, so that its call was never sent."""
        gate = self.gate
        await asyncio.gather(*(gate.settlement.release(hold_id, each) for each in gate.ledger.partitions))

    def waives(
        self, refusal: Refusal, labels: Mapping[str, object], path: str, *, has_token: bool = False
    ) -> bool:
        """Record a refusal that a door found by itself. Returns True if shadow lets the request go anyway.

        `has_token` says that the request has, or must have, an earmark key or a sub-budget. Those bring
        limits and labels of their own, which `labels` does not show.
        """
        rules = self.rules
        try:
            clean = clean_labels(labels)
            waived = rules.shadow or (not has_token and rules.only_shadow_can_apply(clean))
        except Refusal:
            clean, waived = {}, rules.shadow
        if not waived:
            metrics.DECISIONS.labels(refusal.code).inc()
        about = {"labels": clean, "path": safe_path(path)}
        self.gate.refusals.add(refusal, rules.partition(clean), about, shadow=waived)
        return waived

    def _on_config_change(self, rules: Rules) -> None:
        self.gate.ledger.configure(rules.config)
        self._prices.on_config_change()
        self._on_loop(self.gate.lines.wake, "*")
        self._on_loop(self.gate.settlement.extend_now)
        self._on_loop(follow_calendars, self.gate.ledger, self._rules_before, rules)
        self._rules_before = rules

    def _on_config_rejection(self, message: str) -> None:
        self._on_loop(announce, self.gate.ledger, 0, "config.rejected", {"message": message})

    def _on_loop(self, action: Callable[..., None], *arguments: object) -> None:
        """`quote` may notice a change on any thread, and after the loop has ended."""
        if self._loop is not None and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(action, *arguments)


@lru_cache(maxsize=256)
def _target(provider: str | None, model: str | None, host: str | None) -> Target:
    return Target(provider, model, host=host)


@lru_cache(maxsize=256)
def _retarget(provider: str | None, host: str | None) -> Callable[[str], Target]:
    return lambda name: Target(provider, name, host=host)


def _tool_name(name: object) -> str:
    if isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= MAX_LABEL_CHARS:
        return name.strip()
    raise ControlError(
        f"A tool's name is plain text of 1 to {MAX_LABEL_CHARS} characters, such as 'web-search'."
    )


def _parsed(body: Body) -> Mapping[str, Any]:
    if type(body) is dict or isinstance(body, Mapping):
        return body
    if isinstance(body, str | bytes):
        return parse_body(body.encode(errors="surrogatepass") if isinstance(body, str) else body)
    raise InvalidRequest(f"A request body is a dict or JSON text, not {type(body).__name__}.")


def _aware(at: datetime | None) -> datetime:
    if at is None:
        return datetime.now(UTC)
    return at if at.tzinfo else at.replace(tzinfo=UTC)
