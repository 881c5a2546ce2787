"""From a budget and a caller's labels to the account in which a call counts."""

import fnmatch
import re
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from earmark.budgets.periods import period_at
from earmark.config import Budget
from earmark.config.periods import FIRST_PERIODS
from earmark.errors import MissingLabel
from earmark.ledger import Spec, key_of
from earmark.money import to_ledger, to_nanos

ANONYMOUS = "anonymous"
SHARED = "all"

_MAX_CYCLES = 100_000  # that a process remembers for one budget; each other costs its call a round trip


class Slot(NamedTuple):
    """One budget in one period. Times are seconds since the epoch, and 0 for `total`."""

    rule: "Rule"
    text: str
    starts: int
    ends: int


class Account(NamedTuple):
    slot: Slot
    name: str
    limit_nanos: int  # before any change at run time. Like all of an account's amounts, it may be a count
    options: dict[str, Any]

    @property
    def id(self) -> str:
        return f"{self.slot.text}:{self.name}"

    @property
    def owner(self) -> str:
        """Names the account across periods."""
        return f"{self.slot.rule.key}:{self.name}"

    @property
    def cycle(self) -> str:
        """The day from which its own periods are counted, as far as this process knows; or empty."""
        return str(self.options.get("cycle", ""))

    def on_cycle(self, cycle: str, now: int) -> "Account":
        """In the current period of the cycle that the ledger has for it, which later calls then use."""
        rule = self.slot.rule
        rule.learn_cycle(self.name, cycle)
        options = {name: value for name, value in self.options.items() if name != "cycle"}
        return rule.current(self.name, self.limit_nanos, options, now)

    def spec(self) -> Spec:
        slot, name, limit_nanos, options = self
        return (slot.text, name, limit_nanos, options) if options else (slot.text, name, limit_nanos)

    def hard_stop(self, limit_nanos: int) -> int:
        overage = self.slot.rule.budget.overage
        return limit_nanos + int(limit_nanos * overage) if overage else limit_nanos


class Rule:
    """A budget, in the form in which requests are matched against it."""

    def __init__(
        self, budget: Budget, zone: ZoneInfo, *, shadow: bool, resolved: tuple[str, ...] = ("model",)
    ) -> None:
        """`resolved` are the labels that follow from where a call goes."""
        self.budget = budget
        self.unit = budget.unit
        self.key = key_of(budget.name, budget.unit)
        self.action = "shadow" if shadow else budget.action
        self.binds = self.action in ("block", "throttle")
        self.max_per_call_nanos = None if budget.max_per_call is None else to_nanos(budget.max_per_call)
        self.counts_repeats = bool(budget.loop_breaker and budget.loop_breaker.max_repeats is not None)
        self.max_stalls = budget.loop_breaker and budget.loop_breaker.max_stalls
        self._resolved = set(resolved).intersection((*budget.per, *budget.when))
        self.is_about_provider = "provider" in self._resolved
        self.is_about_models = bool(self._resolved) or budget.unit != "usd"
        self.options = self._options()
        self.is_plain = not self.options and self.max_per_call_nanos is None  # it only blocks, in dollars
        self._zone = zone
        self._per = budget.per
        self._limit_nanos = to_ledger(budget.default_limit, budget.unit)
        self._overrides = {
            self._spelt(name): to_ledger(n, budget.unit) for name, n in budget.overrides.items()
        }
        self._by = budget.plans and budget.plans.by
        plans = budget.plans.values if budget.plans else {}
        self._plans = {plan: to_ledger(limit, budget.unit) for plan, limit in plans.items()}
        self._when = [(label, _matcher(globs, label in resolved)) for label, globs in budget.when.items()]
        self._slot = Slot(self, "", 0, -1)
        self._cycles: dict[str, str] = {}  # by account
        self._cycle_slots: dict[str, Slot] = {}

    def slot(self, now: int) -> Slot:
        slot = self._slot
        if slot.ends and not slot.starts <= now < slot.ends:
            slot = self._slot = self.slot_under(self.budget.period, self.budget.starts, now)
        return slot

    def slot_from(self, cycle: str, now: int) -> Slot:
        """The current slot of the accounts whose periods are counted from that day."""
        slot = self._cycle_slots.get(cycle)
        if slot is None or not slot.starts <= now < slot.ends:
            slot = self._cycle_slots[cycle] = self.slot_under(
                self.budget.period, date.fromisoformat(cycle), now
            )
        return slot

    def slot_under(self, period: str, first: date | None, now: int) -> Slot:
        starts, ends = period_at(period, self._zone, now, first)
        return Slot(self, f"{self.key}:{period}:{starts}:{ends}", starts, ends)

    def learn_cycle(self, name: str, cycle: str) -> None:
        self._cycles.pop(name, None)
        if len(self._cycles) >= _MAX_CYCLES:
            self._cycles = dict(list(self._cycles.items())[_MAX_CYCLES // 2 :])
        if cycle:
            self._cycles[name] = cycle

    def current(self, name: str, limit_nanos: int, options: dict[str, Any], now: int) -> Account:
        if self._cycles and (cycle := self._cycles.get(name)):
            return Account(self.slot_from(cycle, now), name, limit_nanos, {**options, "cycle": cycle})
        slot = self._slot
        return Account(slot if slot.starts <= now < slot.ends else self.slot(now), name, limit_nanos, options)

    def named(self, name: str, now: int) -> Account:
        """Without a call's labels, its plan is the one that the ledger last saw."""
        name, options = self._spelt(name), self.options
        if self._by:
            options = {**options, "plans": {} if name in self._overrides else self._plans}
        return self.current(name, self._overrides.get(name, self._limit_nanos), options, now)

    def account(self, labels: Mapping[str, str], now: int, *, strict: bool = True) -> Account | None:
        """The caller's account, if this budget applies. `labels` has the model and the provider too.

        Without `strict`, the labels need not be all that a call would carry.
        """
        for label, pattern in self._when:
            if label not in labels or not pattern.match(labels[label]):
                return None
        name, is_joined = "", len(self._per) > 1
        for label in self._per:
            part = labels.get(label)
            if part is None and not self._takes_anonymous(label, strict):
                return None
            if part is None or part.endswith(ANONYMOUS):
                part = name_part(part)
            if is_joined and ("%" in part or "/" in part):
                part = part.replace("%", "%25").replace("/", "%2F")
            name = f"{name}/{part}" if name else part
        name = name or SHARED
        if self._resolved:
            name = self._spelt(name)
        limit_nanos, options = self._limit_nanos, self.options
        if self._by:
            if not strict and self._by not in labels:
                return self.named(name, now)
            plan = labels.get(self._by, "")
            options = {**options, "plan": plan if plan in self._plans else ""}
            limit_nanos = self._plans.get(plan, limit_nanos)
        return self.current(name, self._overrides.get(name, limit_nanos), options, now)

    def _spelt(self, name: str) -> str:
        """With the model in lower case, or a caller could get a new account for each way to write it."""
        if self._resolved.isdisjoint(self._per) or not self.parts_of(name):
            return name
        if len(self._per) == 1:
            return name.lower()
        pairs = zip(self._per, name.split("/"), strict=True)
        return "/".join(
            part.lower().replace("%2f", "%2F") if by in self._resolved else part for by, part in pairs
        )

    def _takes_anonymous(self, label: str, strict: bool) -> bool:
        missing = self.budget.missing
        if missing == "reject" and strict and self.action != "shadow":
            raise MissingLabel(
                f"Budget '{self.budget.name}' needs the label '{label}', and the request has none.",
                details={"budget": self.budget.name, "label": label},
            )
        return missing == "anonymous" or (missing == "reject" and strict)

    def may_apply(self, labels: Mapping[str, str]) -> bool:
        """Whether it applies to the caller for some model."""
        if self.budget.missing == "skip" and not {*labels, *self._resolved}.issuperset(self._per):
            return False
        return all(
            label in self._resolved or (label in labels and pattern.match(labels[label]))
            for label, pattern in self._when
        )

    def parts_of(self, name: str) -> dict[str, str]:
        """Each label's part of an account's name. Empty if the name has the wrong number of them."""
        parts = [name] if len(self._per) == 1 else [unquote(part) for part in name.split("/")]
        return dict(zip(self._per, parts, strict=True)) if len(parts) == len(self._per) else {}

    def _options(self) -> dict[str, Any]:
        """What the script must know of this budget, where it is not the default."""
        budget, loop = self.budget, self.budget.loop_breaker
        has_new_terms = budget.plans or budget.starts or budget.unit != "usd" or self.is_about_provider
        options: dict[str, Any] = {
            "extended": True if has_new_terms or budget.period not in FIRST_PERIODS else None,
            "unit": None if budget.unit == "usd" else budget.unit,
            "action": None if self.action == "block" else self.action,
            "overage": float(budget.overage) or None,
            "forget_ms": budget.forget_after and round(budget.forget_after * 1000),
            "per_minute": budget.calls_per_minute if self.action == "throttle" else None,
        }
        if budget.downgrade and budget.downgrade.at is not None:
            options["downgrade_at"] = float(budget.downgrade.at)
        if self.action == "shadow":
            options |= {"max_per_call": self.max_per_call_nanos, "no_clamp": not budget.clamp or None}
        if loop is not None:
            options["loop"] = _present(
                {
                    "max_spend": None if loop.max_spend is None else to_nanos(loop.max_spend),
                    "spend_ms": round(loop.spend_window * 1000),
                    "max_repeats": loop.max_repeats,
                    "max_stalls": loop.max_stalls,
                    "repeat_ms": round(loop.repeat_window * 1000),
                    "cooldown_ms": round(loop.cooldown * 1000),
                }
            )
        return _present(options)


def name_part(value: str | None) -> str:
    """A label's value in an account's name. A caller who is called "anonymous" is not everybody else."""
    if value is None:
        return ANONYMOUS
    return f"~{value}" if value.lstrip("~") == ANONYMOUS else value


def _matcher(globs: tuple[str, ...], any_case: bool) -> re.Pattern[str]:
    # Some providers take a model's name in any case.
    return re.compile("|".join(map(fnmatch.translate, globs)), re.IGNORECASE if any_case else 0)


def _present(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
