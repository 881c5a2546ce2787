"""What a call asks the ledger for: a quote, the accounts that it counts in, and a range of amounts."""

import hashlib
from typing import Any, NamedTuple

import orjson

from earmark.admission.call import Call
from earmark.admission.counts import ask_for_tokens
from earmark.admission.quote import CallQuote, quote_call
from earmark.admission.ranges import Range, clamped_range, first_range
from earmark.budgets import CallAccounts, Caller, Rules
from earmark.errors import UnknownModel
from earmark.ledger.operations import Ask, Reserve
from earmark.money import Unit
from earmark.wire import find_stall, own_limit, safe_path


class Plan(NamedTuple):
    """One call to one model. Tightening, clamping or downgrading it gives a new plan."""

    call: Call
    caller: Caller
    rules: Rules
    quote: CallQuote
    accounts: CallAccounts
    range: Range  # in nano-dollars
    tried: frozenset[str] = frozenset()  # the cheaper models that have been looked at
    tokens: Range | None = None  # where an account counts them

    def at(self, now_ms: int) -> "Plan":
        """With the accounts of the period that has now begun."""
        quote = self.quote
        return self._replace(accounts=self.caller.accounts(self.rules, quote.model, now_ms, quote.provider))

    def requoted(self, quote: CallQuote) -> "Plan":
        """With a better bound on the same request. A clamp was for the old one, and is dropped."""
        plan = self._replace(quote=quote)
        if not plan.is_cheaper_than(self):
            return plan
        return _first(self.call, self.caller, self.rules, quote, self.accounts)._replace(tried=self.tried)

    async def tightened(self) -> "Plan":
        return self if self.quote.is_tight else self.requoted(await self.quote.tightened())

    def is_cheaper_than(self, other: "Plan") -> bool:
        if self.tokens is not None and self.quote.tokens(0) < other.quote.tokens(0):
            return True
        return self.quote.nanos(0) < other.quote.nanos(0)

    def range_in(self, unit: Unit) -> Range:
        if unit == "usd":
            return self.range
        calls = self.quote.attempts
        return self.tokens if self.tokens and unit == "tokens" else Range(calls, calls, calls)

    @property
    def is_clamped(self) -> bool:
        return self.range.is_clamped or (self.tokens is not None and self.tokens.is_clamped)

    @property
    def sets_cap(self) -> bool:
        return self.range.sets_cap or (self.tokens is not None and self.tokens.sets_cap)

    def clamped(self, most: int, unit: Unit = "usd") -> "Plan":
        if self.quote.bound is not None and (safe_cap := self.quote.bound.safe_cap):
            most = min(most, self.quote.nanos(safe_cap) if unit == "usd" else self.quote.tokens(safe_cap))
        asked = clamped_range(self.quote.floor_in(unit), most, self.range_in(unit))
        return self._replace(range=asked) if unit == "usd" else self._replace(tokens=asked)

    def cap_at(self, want_nanos: int, want_tokens: int = 0) -> int | None:
        """The cap that these amounts pay for, or None if the request needs none of ours."""
        quote = self.quote
        if quote.bound is None:
            return None
        if self.sets_cap:
            if self.tokens is not None and want_tokens < quote.tokens(quote.full_cap):
                cap = (want_tokens // quote.attempts - quote.bound.input_tokens) // quote.bound.choices
                return min(cap, quote.bound.cap_for(want_nanos // quote.attempts))
            if want_nanos < quote.full_nanos:
                return quote.bound.cap_for(want_nanos // quote.attempts)
        return quote.full_cap if quote.full_cap < (quote.bound.cap or 0) else None

    @property
    def allowance_nanos(self) -> int:
        """What is held on top of the quote, for a call that has no bound."""
        call, bound = self.call, self.quote.bound
        if bound is None or bound.bounded:
            return 0
        nanos = min(self.rules.allowance_nanos or 0, self.accounts.max_per_call_nanos - self.range.most)
        if (costs := bound.tool_uses) and (uses := own_limit(call.body, call.api)):
            nanos = min(nanos, costs.nanos(uses) * self.quote.attempts)
        return max(nanos, 0)

    def about(self) -> dict[str, Any]:
        return describe(self.call, self.caller, about_model(self.quote, is_clamped=self.is_clamped))

    def reserve(self, hold_id: str, *, is_out_of_time: bool = False) -> Reserve:
        quote, accounts, asked = self.quote, self.accounts, self.range
        about = about_model(quote, is_clamped=self.is_clamped)
        reserve = new_reserve(hold_id, self.call, self.caller, accounts, about, asked.least)
        if asked.sets_cap:
            reserve.most = min(asked.most, accounts.max_per_call_nanos)
            reserve.base, reserve.share, reserve.of_free = asked.base, asked.share, asked.is_of_free or None
        if quote.bound is not None and not quote.bound.bounded:
            reserve.allowance = self.allowance_nanos
            if costs := quote.bound.tool_uses:
                reserve.per_use = min(costs.first_nanos * quote.attempts, reserve.allowance)
        if accounts.counts_repeats and quote.model is not None:
            reserve.digest = _digest(self.call)
        if accounts.max_stalls and (found := find_stall(self.call.body, self.call.api, accounts.max_stalls)):
            reserve.stall = {"count": found.rounds, "digest": found.digest}
        if accounts.has_shadow:
            stopped = quote.fault is not None and quote.fault.code
            reserve.shadow = {"need": asked.need, "floor": quote.floor_nanos, "stopped": stopped}
            reserve.loose = not (quote.is_tight or stopped)
        if accounts.units:
            self._add_counts(reserve, is_out_of_time)
        return reserve

    def _add_counts(self, reserve: Reserve, is_out_of_time: bool) -> None:
        quote, reserve.counts = self.quote, {}
        if self.tokens is not None:
            reserve.counts["tokens"] = ask_for_tokens(
                quote, self.tokens, self.range, is_out_of_time=is_out_of_time
            )
            if reserve.shadow:
                reserve.shadow["tokens"] = {"need": self.tokens.need, "floor": quote.floor_in("tokens")}
        if "calls" in self.accounts.units:
            reserve.counts["calls"] = Ask(least=quote.attempts)
            if reserve.shadow:
                reserve.shadow["calls"] = {"need": quote.attempts, "floor": quote.attempts}


def make_plan(call: Call, caller: Caller, rules: Rules, quote: CallQuote, now_ms: int) -> Plan:
    """Raises the quote's fault, unless only shadow budgets apply."""
    accounts = caller.accounts(rules, quote.model, now_ms, quote.provider)
    if isinstance(quote.fault, UnknownModel) and accounts.needs_no_price:
        free = quote_call(
            call, quote.target, rules, now_ms, quote.previous_tokens, quote.downgraded_from, needs_price=False
        )
        resolved = caller.accounts(rules, free.model, now_ms, free.provider)
        if resolved.needs_no_price:
            quote, accounts = free, resolved
    if quote.fault is not None and not accounts.only_shadow:
        raise quote.fault
    return _first(call, caller, rules, quote, accounts)


def _first(call: Call, caller: Caller, rules: Rules, quote: CallQuote, accounts: CallAccounts) -> Plan:
    plan = Plan(call, caller, rules, quote, accounts, first_range(quote.nanos, call, quote, accounts, rules))
    if "tokens" in accounts.units:
        return plan._replace(tokens=first_range(quote.tokens, call, quote, accounts, rules))
    return plan


def new_reserve(
    hold_id: str, call: Call, caller: Caller, accounts: CallAccounts, about: dict[str, Any], nanos: int
) -> Reserve:
    specs = [account.spec() for account in accounts.all]
    reserve = Reserve(hold_id, specs, orjson.dumps(describe(call, caller, about)).decode(), nanos)
    if caller.grants:
        reserve.grants = [grant.id for grant in caller.grants]
    return reserve


def describe(call: Call, caller: Caller, about: dict[str, Any]) -> dict[str, Any]:
    """What events tell of a call. Never any of its text."""
    if call.tool is not None:
        told = {"labels": caller.labels, "tool": call.tool.name, **about}
    else:
        told = {"labels": caller.labels, "api": call.api, "path": safe_path(call.path), **about}
    if caller.grants:
        told["grants"] = [grant.id for grant in caller.grants]
    return told


def about_model(quote: CallQuote, *, is_clamped: bool = False) -> dict[str, Any]:
    about: dict[str, Any] = {} if quote.model is None else {"model": quote.model, "provider": quote.provider}
    if quote.bound is not None and "assumed" in quote.bound.terms:
        about["assumed"] = True
    if is_clamped:
        about["clamped"] = True
    if quote.downgraded_from:
        about["downgraded_from"] = quote.downgraded_from
    return about


def _digest(call: Call) -> str:
    try:
        text = orjson.dumps(call.body, default=repr, option=orjson.OPT_SORT_KEYS | orjson.OPT_NON_STR_KEYS)
    except TypeError:  # a lone surrogate, or a number beyond 64 bits
        text = ascii(call.body).encode()
    return hashlib.blake2b(text + ascii(call.target.model).encode(), digest_size=12).hexdigest()
