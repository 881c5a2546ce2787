"""Turn a plan that was granted into a hold, with the edits that keep the call inside it."""

from collections.abc import Mapping
from typing import Any

from earmark import metrics
from earmark.admission.call import Call
from earmark.admission.hosted_tools import limit_tools
from earmark.admission.plan import Plan
from earmark.admission.quote import CallQuote
from earmark.admission.ranges import shadow_want_nanos
from earmark.budgets import Standing
from earmark.hold import Hold, Notes, Settlement, Ticket
from earmark.ledger.operations import Reserve
from earmark.pricing import Target, states_input_first
from earmark.wire import Edits, model_edits, usage_edits


def hold_for(
    settlement: Settlement,
    plan: Plan,
    reserve: Reserve,
    want_nanos: int,
    held_nanos: int,
    found: Standing | None,
) -> Hold:
    """`want_nanos` is the part of the hold that the quote accounts for. `found` is None in an outage."""
    quote, partition, want_tokens = plan.quote, plan.caller.partition, 0
    if asked := plan.tokens:
        want_tokens = found.reply.detail if found else asked.most if asked.is_clamped else asked.least
    bound = quote.bound
    tools = None if bound is None or bound.bounded else limit_tools(plan, want_nanos, held_nanos, found)
    cap = plan.cap_at(tools.want_nanos if tools else want_nanos, want_tokens)
    tokens = output_nanos = 0
    if bound is not None:
        tokens = cap or quote.full_cap
        output_nanos = bound.nanos(tokens) - bound.nanos(0)
    ticket = Ticket(
        id=reserve.id,
        partition=partition,
        taken_ms=settlement.ledger.now_ms(partition),
        held_nanos=held_nanos,
        output_nanos=output_nanos,
        cap=tokens,
        choices=bound.choices if bound else 1,
        api=plan.call.api,
        target=priced_target(quote),
        terms=terms_for(plan, cap, found, is_counted_whole=not (tools and tools.is_withdrawn)),
        accounts=reserve.accounts,
        about=reserve.call,
        unreserved=found is None,
    )
    outcome = "downgraded" if quote.downgraded_from else "clamped" if plan.is_clamped and cap else "held"
    metrics.OUTCOMES[outcome if found else "unreserved"].inc()
    edits = _edits(plan, cap) + (tools.edits if tools else ())
    return Hold(settlement, ticket, plan.call.body, edits, cap, quote.downgraded_from, found)


def priced_target(quote: CallQuote) -> Target:
    """With the provider and the model that the call resolved to."""
    target, bound = quote.target, quote.bound
    return Target(bound.provider, bound.model, target.alias, target.price, target.host) if bound else target


def terms_for(
    plan: Plan, cap: int | None, found: Standing | None, *, is_counted_whole: bool = True
) -> Mapping[str, Any]:
    """What the hold's ending needs to know of the request."""
    call, quote, bound = plan.call, plan.quote, plan.quote.bound
    notes: Notes = {}
    if plan.accounts.units:
        notes["counts"] = {"tokens": quote.tokens(cap or quote.full_cap), "calls": quote.attempts}
    if bound is None:
        return {"amount": True} if call.tool else notes
    if cap is not None and plan.sets_cap:
        notes["capped"] = True
    if is_counted_whole and quote.anchoring is not None and (own := quote.anchoring.prefixes.own):
        notes["anchor"] = own, quote.anchoring.parent
    if call.body.get("stream") and bound.is_one_pass and states_input_first(call.api, bound.provider):
        notes["input_nanos"] = bound.nanos(0)
    if plan.accounts.has_shadow and found is not None and call.editable and bound.max_cap:
        want_nanos = shadow_want_nanos(call, quote, plan.accounts, plan.rules, found.balances())
        if quote.floor_nanos <= want_nanos < quote.full_nanos:
            notes["shadow_cap"] = bound.cap_for(want_nanos // quote.attempts)
    return {**bound.terms, **notes} if notes else bound.terms


def usage_edits_for(call: Call) -> Edits:
    if not call.editable:
        return ()
    return usage_edits(call.body, call.api, call.target.provider, call.target.host, call.api_version)


def _edits(plan: Plan, cap: int | None) -> Edits:
    call, quote, bound = plan.call, plan.quote, plan.quote.bound
    if not call.editable or bound is None:
        return ()
    edits = usage_edits_for(call)
    if quote.downgraded_from:
        edits += bound.edits(cap or bound.cap)  # the cheaper model may know its cap by another name
        edits += model_edits(call.body, call.api, quote.target.alias or bound.model) or ()
    elif plan.accounts.binds or cap is not None:
        edits += bound.edits(cap)
    return edits
