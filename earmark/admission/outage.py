"""What `on_outage` lets through while the ledger is out of reach."""

import copy
import math
import time
from typing import TypeVar

from earmark.admission.plan import Plan
from earmark.admission.refusals import exceeded
from earmark.budgets import Account, Balance, Caller, Standing, invalid_credential
from earmark.errors import BudgetExceeded, BudgetUnavailable, Refusal
from earmark.ledger import Ledger, NotOpen, StoreDown
from earmark.money import readable

_MAX_REMEMBERED = 10_000
_V = TypeVar("_V")


class _Grace:
    """What is left of one outage's allowance, and what its running calls hold in accounts that were low."""

    def __init__(self, since: float, allowance_nanos: int) -> None:
        self.since = since
        self.left_nanos = allowance_nanos
        self.held_nanos: dict[str, int] = {}
        self.running: dict[str, tuple[list[str], int]] = {}  # by hold: its low accounts, and what it holds

    def add(self, account_ids: list[str], nanos: int) -> None:
        self.left_nanos -= nanos
        for account_id in account_ids:
            self.held_nanos[account_id] = self.held_nanos.get(account_id, 0) + nanos


class OutagePolicy:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._grace: _Grace | None = None
        self._rooms: dict[str, int] = {}  # of the accounts that had less than the allowance left
        self._stops: dict[str, tuple[Refusal, float]] = {}  # by account, grant or label=value; and until when

    def note_room(self, account_id: str, room_nanos: int, allowance_nanos: int) -> None:
        self._rooms.pop(account_id, None)
        if room_nanos < allowance_nanos:
            self._rooms[account_id] = room_nanos
            if len(self._rooms) > _MAX_REMEMBERED:
                self._rooms = _newer_half(self._rooms)

    def note_stop(self, key: str, refusal: Refusal) -> None:
        self._stops[key] = _fresh(refusal), time.monotonic() + (refusal.retry_after or math.inf)
        if len(self._stops) > _MAX_REMEMBERED:
            self._stops = _newer_half(self._stops)

    def note_held(self, caller: Caller, found: Standing, grace_nanos: int) -> None:
        reply = found.reply
        if reply.position and (self._rooms or reply.room_nanos < grace_nanos):
            self.note_room(found.accounts[reply.position - 1].id, reply.room_nanos, grace_nanos)
        for key in _stop_keys(caller, found.accounts) if self._stops else ():
            self._stops.pop(key, None)

    def note_cost(self, hold_id: str, cost_nanos: int) -> None:
        if self._grace is not None and hold_id in self._grace.running:
            account_ids, held_nanos = self._grace.running.pop(hold_id)
            self._grace.add(account_ids, -held_nanos)
            self._grace.left_nanos -= cost_nanos
            for account_id in self._rooms.keys() & account_ids:
                self._rooms[account_id] -= cost_nanos

    def admit(self, hold_id: str, plan: Plan, down: StoreDown, now_ms: int) -> tuple[int, int]:
        """Refuse the call, or return its quote and its hold, which has any allowance on top."""
        config, asked = plan.rules.config, plan.range
        want = min(asked.most if asked.is_clamped else asked.least, plan.accounts.max_per_call_nanos)
        if not plan.accounts.only_shadow:
            if config.on_outage == "closed" or isinstance(down, NotOpen):
                raise down
            self._check_stops(plan, now_ms)
            if config.on_outage == "graduated":
                return self._draw(hold_id, plan, want, down, now_ms)
        return want, want + plan.allowance_nanos

    def _check_stops(self, plan: Plan, now_ms: int) -> None:
        """An outage lifts no pause that is known, and revives no token."""
        if any(0 < grant.expires_ms <= now_ms for grant in plan.caller.grants):
            raise invalid_credential()
        for key in self._stops.keys() & _stop_keys(plan.caller, plan.accounts.all):
            refusal, until = self._stops[key]
            if time.monotonic() < until:
                raise _fresh(refusal)

    def _draw(self, hold_id: str, plan: Plan, want: int, down: StoreDown, now_ms: int) -> tuple[int, int]:
        since = self._ledger.down_since  # None if the store came back while this call counted its tokens
        if self._grace is None or (since is not None and self._grace.since < since):
            self._grace = _Grace(since or time.monotonic(), plan.rules.grace_nanos)
        grace, low = self._grace, [account for account in plan.accounts.all if account.id in self._rooms]
        left, floor = grace.left_nanos, plan.quote.floor_nanos
        for account in low:
            room = self._rooms[account.id]
            if room < floor and floor > 0 and account.slot.rule.action == "block":
                limit = account.limit_nanos
                raise _as_last_known(
                    exceeded(Balance(account, limit, account.hard_stop(limit) - room, 0, 0, room), now_ms)
                )
            left = min(left, room - grace.held_nanos.get(account.id, 0))
        if plan.range.sets_cap and plan.quote.nanos(plan.quote.useful_cap) <= left < want:
            want = left
        if time.monotonic() - grace.since > plan.rules.config.grace.seconds:
            raise BudgetUnavailable(f"{down.message} The grace period is over.", retry_after=1)
        if want > left:
            raise BudgetUnavailable(
                f"{down.message} Until it is back, a call may cost at most {readable(max(left, 0))}.",
                retry_after=1,
            )
        held = min(want + plan.allowance_nanos, left)
        grace.running[hold_id] = [account.id for account in low], held
        grace.add(*grace.running[hold_id])
        return want, held


def _stop_keys(caller: Caller, accounts: list[Account]) -> list[str]:
    keys = [f"{label}={value}" for label, value in caller.labels.items()]
    return keys + [account.id for account in accounts] + [grant.id for grant in caller.grants]


def _fresh(refusal: Refusal) -> Refusal:
    """A copy with no traceback, which would keep the request's body alive."""
    return copy.copy(refusal)


def _as_last_known(refusal: BudgetExceeded) -> BudgetExceeded:
    message = f"{refusal.message} That is as last known: the ledger is out of reach."
    return BudgetExceeded(message, details=refusal.details, retry_after=refusal.retry_after)


def _newer_half(entries: dict[str, _V]) -> dict[str, _V]:
    return dict(list(entries.items())[len(entries) // 2 :])
