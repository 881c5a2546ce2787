"""The short way of a call that has plenty of room.

An application sends the same kind of request again and again, with other text. The first is planned in full,
and leaves a precedent: its quote as a line in the request's bytes, and what its hold was like. Later ones ask
the ledger from that, and get a plan only if the answer is anything but a full hold.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from earmark import metrics
from earmark.admission.call import Call
from earmark.admission.granting import priced_target, terms_for, usage_edits_for
from earmark.admission.plan import Plan, about_model, new_reserve
from earmark.admission.ranges import Range, first_range
from earmark.budgets import CallAccounts, Caller, Rules, Standing
from earmark.hold import Hold, Settlement, Ticket
from earmark.ledger.operations import Reserve
from earmark.pricing import Line, Reading, Target
from earmark.wire import Edits

_MAX_PRECEDENTS = 1024
_MINUTE_MS = 60_000
_INPUT_TERMS = ("input_nanos", "prompt_nanos")  # each is the quote without its output


class Precedent(NamedTuple):
    line: Line
    caps: Range  # the plan's range, in tokens of output
    choices: int
    target: Target
    provider: str | None
    about: dict[str, Any]
    terms: Mapping[str, Any]
    edits: Edits
    allow_clamps: bool | None  # as the accounts did, where the range depends on it

    def reserve(
        self, hold_id: str, call: Call, size: int, caller: Caller, accounts: CallAccounts
    ) -> Reserve | None:
        """What the call's plan would ask for. None where its accounts need the plan itself."""
        line, caps = self.line, self.caps
        most = line.nanos(size, caps.most)
        if not accounts.weigh_only_dollars or most > accounts.max_per_call_nanos:
            return None
        if self.allow_clamps is not None and self.allow_clamps != accounts.allow_clamps:
            return None
        reserve = new_reserve(hold_id, call, caller, accounts, self.about, most)
        if caps.share and (least := line.nanos(size, caps.least)) < most:
            reserve.least, reserve.most, reserve.base = least, most, line.nanos(size, 0)
            reserve.share, reserve.of_free = caps.share, caps.is_of_free or None
        return reserve

    def hold(
        self, settlement: Settlement, reserve: Reserve, call: Call, size: int, partition: int, found: Standing
    ) -> Hold:
        """For a reserve that was granted in full."""
        terms, reply, input_nanos = self.terms, found.reply, self.line.nanos(size, 0)
        if terms:
            terms = {name: input_nanos if name in _INPUT_TERMS else term for name, term in terms.items()}
        ticket = Ticket(
            reserve.id,
            partition,
            settlement.ledger.now_ms(partition),
            reply.held_nanos,
            reply.want_nanos - input_nanos,
            self.caps.most,
            self.choices,
            call.api,
            self.target,
            terms,
            reserve.accounts,
            reserve.call,
            False,
        )
        metrics.OUTCOMES["held"].inc()
        return Hold(settlement, ticket, call.body, usage_edits_for(call) + self.edits, None, None, found)


class Precedents:
    """Those of one config and one minute, since rates can change with the time of day."""

    def __init__(self) -> None:
        self.by_kind: dict[Hashable, Precedent | None] = {}  # None for a kind that needs a plan each time
        self._valid_for: tuple[Rules, int] | None = None

    def find(self, call: Call, reading: Reading, rules: Rules, now_ms: int) -> Precedent | None:
        if (rules, now_ms // _MINUTE_MS) != self._valid_for:
            self.by_kind, self._valid_for = {}, (rules, now_ms // _MINUTE_MS)
        return self.by_kind.get(_kind_of(call, reading))

    def learn(self, plan: Plan, reading: Reading, now_ms: int) -> None:
        """From a call's first plan."""
        if (plan.rules, now_ms // _MINUTE_MS) != self._valid_for or len(self.by_kind) >= _MAX_PRECEDENTS:
            return
        if plan.accounts.weigh_only_dollars and not plan.rules.downgrades:
            kind = _kind_of(plan.call, reading)
            if kind is not None and kind not in self.by_kind:
                self.by_kind[kind] = _precedent_of(plan)


def _kind_of(call: Call, reading: Reading) -> Hashable | None:
    """All that a short request's plan depends on, but for its size and its caller."""
    if call.attempts != 1 or (shape := reading.shape()) is None:
        return None
    return call.api, call.target, call.editable, call.has_filled_cap, not call.body.get("stream"), shape


def _precedent_of(plan: Plan) -> Precedent | None:
    call, quote, bound = plan.call, plan.quote, plan.quote.bound
    if bound is None or quote.fault or (line := bound.line()) is None:
        return None
    return Precedent(
        line,
        first_range(lambda cap: cap, call, quote, plan.accounts, plan.rules),
        bound.choices,
        priced_target(quote),
        quote.provider,
        about_model(quote),
        terms_for(plan, None, None),
        bound.edits(None) if call.editable else (),
        plan.accounts.allow_clamps if quote.has_largest_cap else None,
    )
