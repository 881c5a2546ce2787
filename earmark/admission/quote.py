"""What one call to one model can cost, at each output cap that it might get."""

from datetime import UTC, datetime
from typing import NamedTuple

from earmark.admission.call import Call
from earmark.budgets import Rules
from earmark.errors import Refusal, UnboundedRequest
from earmark.money import MAX_NANOS, Unit
from earmark.pricing import Bound, Prefixes, Reading, Target

_REASONING_FACTOR = 4  # a reasoning model can spend a small cap on thought alone
_USEFUL_TOKENS = 256  # the least that is worth taking in place of a retry


class Anchoring(NamedTuple):
    prefixes: Prefixes
    longest: str | None = None  # the digest of the longest prefix that the ledger knew
    parent: str | None = None  # and of the longest that is not the request itself


class CallQuote(NamedTuple):
    target: Target
    model: str | None  # None for a paid tool
    bound: Bound | None  # None for a paid tool, and for a request that cannot be read or priced
    attempts: int = 1
    full_cap: int = 0  # the most that the provider generates, unless we set a cap
    fault: Refusal | None = None  # why it cannot be bounded; only shadow lets such a call go
    previous_tokens: int | None = None  # the size of the stored response that it continues
    downgraded_from: str | None = None
    has_largest_cap: bool = False  # the caller's cap is the maximum of the model that it asked for
    amount_nanos: int = 0  # a paid tool's
    is_tight: bool = False  # its tokens have been counted
    anchoring: Anchoring | None = None

    def nanos(self, cap: int) -> int:
        bound = self.bound
        if bound is None:
            return self.amount_nanos
        nanos = min(bound.nanos(cap) * self.attempts, MAX_NANOS + 1)
        return nanos if bound.bounded else max(nanos, 1)  # only a free call passes an empty budget

    def tokens(self, cap: int) -> int:
        bound = self.bound
        return (bound.input_tokens + cap * bound.choices) * self.attempts if bound else 0

    def floor_in(self, unit: Unit) -> int:
        if unit == "usd":
            return self.floor_nanos
        return self.tokens(self.floor_cap) if unit == "tokens" else self.attempts

    @property
    def provider(self) -> str | None:
        """The price list that the call resolves to, or else its host."""
        return (self.bound.provider if self.bound else self.target.provider) or self.target.host

    @property
    def full_nanos(self) -> int:
        return self.nanos(self.full_cap)

    @property
    def floor_cap(self) -> int:
        """The shortest valid answer."""
        return min(self.bound.min_cap, self.full_cap) if self.bound else 0

    @property
    def floor_nanos(self) -> int:
        return MAX_NANOS + 1 if self.bound is None and self.fault else self.nanos(self.floor_cap)

    @property
    def useful_cap(self) -> int:
        """An answer that is worth having."""
        return max(min(self.scaled(_USEFUL_TOKENS), self.full_cap), self.floor_cap)

    def scaled(self, tokens: int) -> int:
        return tokens * _REASONING_FACTOR if self.bound and self.bound.reasoning else tokens

    async def tightened(self) -> "CallQuote":
        """With the input's tokens counted, where that lowers it."""
        if self.is_tight or self.bound is None:
            return self
        return self._replace(bound=await self.bound.tighten(), is_tight=True)


def quote_call(
    call: Call,
    target: Target,
    rules: Rules,
    now_ms: int,
    previous_tokens: int | None = None,
    downgraded_from: str | None = None,
    *,
    needs_price: bool = True,
    reading: Reading | None = None,  # of this call to this target, if it has been read
) -> CallQuote:
    if call.tool is not None:
        return CallQuote(target, None, None, amount_nanos=call.tool.nanos, is_tight=True)
    try:
        reading = reading or rules.prices.read(
            call.body, call.api, target, call.size, call.headers, needs_price=needs_price
        )
        bound = rules.prices.bound_of(
            reading, target, datetime.fromtimestamp(now_ms / 1000, UTC), previous_tokens
        )
    except Refusal as refusal:
        model = refusal.details.get("model", "")
        return CallQuote(target, model, None, 1, 0, refusal, previous_tokens, downgraded_from)
    fault = None
    if not bound.bounded and rules.allowance_nanos is None:
        fault = UnboundedRequest(
            f"The cost of this request has no bound ({bound.why}), and the config says `unbounded: deny`."
        )
    is_largest = bound.has_largest_cap
    if is_largest and downgraded_from:
        is_largest = quote_call(call, call.target, rules, now_ms).has_largest_cap
    full_cap = _full_cap(call, bound, is_downgraded=bool(downgraded_from))
    return CallQuote(
        target,
        bound.model,
        bound,
        call.attempts,
        full_cap,
        fault,
        previous_tokens,
        downgraded_from,
        is_largest,
    )


def _full_cap(call: Call, bound: Bound, *, is_downgraded: bool) -> int:
    # A cap that needs an edit to be obeyed counts only where the door can edit.
    if bound.cap is None or (not call.editable and bound.edits(None)):
        return bound.max_cap
    # A cap that was written for a larger model would be refused by this one.
    return min(bound.cap, bound.listed_max_cap) if is_downgraded else bound.cap
