"""What each ending costs, as the operation that records it."""

import dataclasses
import logging
from datetime import UTC, datetime
from typing import Literal

import orjson

from earmark.budgets import Rules
from earmark.errors import NoUsage, UnknownModel
from earmark.hold.endings import Cut, Ending, Paid, Refused, Reported, Unbilled
from earmark.hold.ticket import Ticket
from earmark.ledger import Ledger
from earmark.ledger.operations import Anchor, Finish
from earmark.money import MAX_NANOS
from earmark.pricing import Charge, Cost, anchor_tokens, bill_for_refusal, most_generated
from earmark.wire import Usage, ended_at_cap

logger = logging.getLogger("earmark")

_EMPTY_HOLD_NANOS = 1  # what the ledger holds for a call that asks for nothing


def charge_for(ending: Ending, ticket: Ticket, rules: Rules, ledger: Ledger) -> Finish:
    match ending:
        case Reported() if (charge := _charge(ending.usage, ticket, rules)) is not None:
            return _settled(ending, charge, ticket)
        case Reported() if "uncounted" not in ending.usage.details:
            return _unpriced(ending, ticket)
        case Paid(nanos):
            return Finish(ticket.id, "settled", nanos, orjson.dumps({"fee_nanos": nanos}).decode())
        case Unbilled():
            return Finish(ticket.id, "released", 0)
        case Refused():
            return _refused(ending, ticket)
        case Cut() if "background" not in ticket.terms:
            return _cut(ending, ticket, rules, ledger.now_ms(ticket.partition))
    return Finish(ticket.id, "estimated", min(ticket.held_nanos, MAX_NANOS))


def _charge(usage: Usage, ticket: Ticket, rules: Rules) -> Charge | None:
    try:
        at = datetime.fromtimestamp(ticket.taken_ms / 1000, UTC)
        return rules.prices.charge(usage, ticket.target, at=at, terms=ticket.terms)
    except (NoUsage, UnknownModel) as error:
        logger.info("The usage of hold %s has no price: %s", ticket.id, error)
        return None


def _refused(refusal: Refused, ticket: Ticket) -> Finish:
    bill = bill_for_refusal(ticket.target.provider, refusal.status, refusal.error)
    if bill is None:
        return Finish(ticket.id, "released", 0)
    if bill.fee_nanos is None:
        input_nanos = ticket.held_nanos - ticket.output_nanos
        finish = Finish(
            ticket.id, "estimated", min(ticket.terms.get("prompt_nanos", input_nanos), input_nanos)
        )
    else:
        finish = Finish(
            ticket.id, "settled", bill.fee_nanos, orjson.dumps({"fee_nanos": bill.fee_nanos}).decode()
        )
    if "counts" in ticket.terms:
        finish.used = {"tokens": ticket.notes["counts"]["tokens"] - ticket.cap * ticket.choices}
    return finish


def _settled(ending: Reported, charge: Charge, ticket: Ticket) -> Finish:
    usage, cost = ending.usage, charge.cost
    result = {
        "input_tokens": usage.input_tokens,
        "cache_read_tokens": usage.cache_read_tokens,
        "cache_write_tokens": usage.cache_write_tokens,
        "output_tokens": usage.output_tokens,
        "input_nanos": cost.input_nanos,
        "cached_nanos": cost.cached_nanos,
        "output_nanos": cost.output_nanos,
        "fee_nanos": cost.fee_nanos,
        "saved_nanos": cost.saved_nanos,
        "finish_reason": usage.finish_reason,
    }
    if usage.response_id:
        result["response_id"] = usage.response_id
    if "unpriced" in ticket.terms and not cost.nanos:
        result["unpriced"] = True
    if charge.stated:
        result["stated"] = True
    if charge.assumed or "assumed" in ticket.terms:
        result["assumed"] = charge.assumed
    if charge.answered_by:
        result["answered_by"] = charge.answered_by
    if cutter := cut_by(usage, ticket):
        result["cut_by_cap"] = True
    nanos = cost.nanos
    told = orjson.dumps(result).decode() if nanos <= MAX_NANOS else "{}"
    finish = Finish(ticket.id, "settled", min(nanos, MAX_NANOS), told)
    can_be_continued = ticket.api == "openai-responses" or "thread" in ticket.terms
    if usage.response_id and can_be_continued and "uncounted" not in usage.details:
        finish.response, finish.tokens = usage.response_id, usage.input_tokens + usage.output_tokens
    if ending.is_providers_count:
        finish.anchor = _anchor(usage, ticket)
    if cutter == "shadow":
        finish.cut = True
    if "counts" in ticket.terms:
        finish.used = {"tokens": usage.input_tokens + usage.output_tokens, "calls": 1}
    return finish


def _unpriced(ending: Reported, ticket: Ticket) -> Finish:
    """The history keeps the usage, which tells what a price for the model would have to cover."""
    finish = _settled(ending, Charge(Cost()), ticket._replace(terms={**ticket.terms, "unpriced": True}))
    if ticket.held_nanos > _EMPTY_HOLD_NANOS:  # it had a price or an allowance when it was held
        finish.outcome, finish.cost = "estimated", min(ticket.held_nanos, MAX_NANOS)
    return finish


def cut_by(usage: Usage, ticket: Ticket) -> Literal["enforced", "shadow"] | None:
    """Whether a cap of earmark's ended the answer, or would have."""
    notes = ticket.notes
    if "capped" in notes and ended_at_cap(usage, ticket.cap * ticket.choices):
        return "enforced"
    if "shadow_cap" in notes and usage.output_tokens > notes["shadow_cap"] * ticket.choices:
        return "shadow"
    return None


def _anchor(usage: Usage, ticket: Ticket) -> Anchor | None:
    if "anchor" not in ticket.notes or (tokens := anchor_tokens(usage)) is None:
        return None
    digest, parent = ticket.notes["anchor"]
    return (
        Anchor(digest=digest, tokens=tokens, parent=parent)
        if parent
        else Anchor(digest=digest, tokens=tokens)
    )


def _cut(cut: Cut, ticket: Ticket, rules: Rules, now_ms: int) -> Finish:
    """A stream that ended before its usage is charged its hold, less what it is known not to have used."""
    most, unmade = ticket.cap * ticket.choices, _unmade_tokens(cut, ticket, rules, now_ms)
    finish = Finish(ticket.id, "estimated", ticket.held_nanos - ticket.output_nanos * unmade // max(most, 1))
    if "counts" in ticket.terms:
        finish.used = {"tokens": ticket.notes["counts"]["tokens"] - unmade}
    if cut.stated is not None and cut.stated.input_tokens and "input_nanos" in ticket.notes:
        prompt = dataclasses.replace(cut.stated, output_tokens=0)
        if (charge := _charge(prompt, ticket, rules)) is not None:
            finish.cost += charge.cost.nanos - ticket.notes["input_nanos"]
            finish.anchor = _anchor(prompt, ticket)
            if finish.used:
                finish.used["tokens"] = prompt.input_tokens + most - unmade
    finish.cost = min(finish.cost, MAX_NANOS)
    return finish


def _unmade_tokens(cut: Cut, ticket: Ticket, rules: Rules, now_ms: int) -> int:
    """The output that `on_cut_stream` takes the provider not to have generated."""
    seconds = max(now_ms - ticket.taken_ms, 0) / 1000 if cut.seconds is None else cut.seconds
    tokens = made = ticket.cap * ticket.choices
    if rules.config.on_cut_stream == "observed":
        made = cut.observed_tokens
    elif rules.config.on_cut_stream == "auto" and (most := most_generated(ticket.target.host, seconds)):
        made = max(cut.observed_tokens, most * ticket.choices)
    return max(tokens - made, 0)
