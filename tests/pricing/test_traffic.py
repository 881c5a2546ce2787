"""Quotes and costs against recorded calls. `pytest -s` prints the figures that docs/pricing.md gives."""

import re
from decimal import Decimal
from statistics import median

import pytest

from earmark.errors import UnknownModel
from earmark.money import to_dollars
from earmark.pricing import Target, anchors
from earmark.wire import apply_edits, read_usage
from tests.support.pricing import LISTED, book
from tests.support.traffic import (
    PRICED_AT,
    is_self_contained,
    provider_id,
    recorded_calls,
    response_bytes,
    target_of,
)


def cost_usd(line, terms=None):
    usage = read_usage(line["response"], api=line["api"])
    target = Target(provider_id(line), line["expect"]["model"])
    return to_dollars(LISTED.cost(usage, target, at=PRICED_AT, terms=terms).nanos)


def stated_usd(line):
    """What the response says was billed, which outranks any table."""
    found = re.findall(rb'"cost": ?([\d.e-]+)', response_bytes(line))
    return Decimal(found[-1].decode()) if found else None


@pytest.fixture(scope="module")
def quoted():
    found = []
    for line in recorded_calls():
        try:
            loose = LISTED.bound(line["request"], line["api"], target_of(line), at=PRICED_AT)
        except UnknownModel:
            assert line["expect"]["usd"] is None, line["id"]
        else:
            found.append((line, loose, loose.tightest()))
    return found


def test_costs_match_the_agreed_prices():
    lines = [x for x in recorded_calls() if x["expect"]["prices_agree"] and "server-tool" not in x["tags"]]
    expected = [stated_usd(line) or Decimal(line["expect"]["usd"]) for line in lines]
    close = sum(abs(cost_usd(line) - usd) <= usd / 100 for line, usd in zip(lines, expected, strict=True))
    print(f"\ncost within 1%: {close} of {len(lines)}")
    assert close >= 0.99 * len(lines)


def test_a_stated_cost_is_the_charge():
    lines = [line for line in recorded_calls() if stated_usd(line)]
    for line in lines:
        assert abs(cost_usd(line) - stated_usd(line)) < Decimal("1e-9"), line["id"]
    print(f"\nstated costs: {len(lines)}")
    assert lines


def test_no_bounded_quote_is_below_the_real_call(quoted):
    bounded = [(line, loose, tight) for line, loose, tight in quoted if tight.bounded]
    for line, loose, tight in bounded:
        expect, cap = line["expect"], tight.cap or tight.max_cap
        assert loose.input_tokens >= tight.input_tokens >= expect["input_tokens"], line["id"]
        assert cap * tight.choices >= expect["output_tokens"], line["id"]
        costs = [Decimal(expect[key] or 0) for key in ("usd", "usd_litellm")]
        costs = [stated_usd(line)] if stated_usd(line) else costs
        assert to_dollars(tight.nanos(cap)) >= max(costs), line["id"]
        # Even with the cap at the very length of the answer.
        assert to_dollars(tight.nanos(expect["output_tokens"])) >= cost_usd(line, tight.terms), line["id"]
    print(f"\nbounded quotes checked: {len(bounded)}")


def test_the_input_of_unlisted_models_is_bounded_too():
    prices = book(default={"input": 1, "output": 1})
    for line in (line for line in recorded_calls() if line["expect"]["usd"] is None):
        bound = prices.bound(line["request"], line["api"], target_of(line), at=PRICED_AT).tightest()
        assert not bound.bounded or bound.input_tokens >= line["expect"]["input_tokens"], line["id"]


def test_requests_without_server_tools_are_bounded(quoted):
    marks = [tight.bounded for line, _, tight in quoted if "server-tool" not in line["tags"]]
    print(f"\nbounded: {sum(marks)} of {len(marks)}")
    assert sum(marks) >= 0.97 * len(marks)


def test_quotes_are_tight(quoted):
    ratios = {}
    for line, loose, tight in quoted:
        real = line["expect"]["input_tokens"]
        if is_self_contained(line) and real >= 1000:
            kind = "media" if "inline-media" in line["tags"] else "text"
            ratios.setdefault(kind, []).append(tight.input_tokens / real)
            ratios.setdefault(f"{kind}, by bytes", []).append(loose.input_tokens / real)
    for kind, found in ratios.items():
        print(f"\n{kind}: median {median(found):.2f}, least {min(found):.2f}, of {len(found)}")
    assert median(ratios["text"]) <= 2.5


def test_every_recorded_request_can_be_capped(quoted):
    for line, bound, _ in (entry for entry in quoted if entry[1].max_cap):
        assert bound.edits(None) == (), line["id"]
        edited = apply_edits(line["request"], bound.edits(bound.min_cap))
        assert LISTED.bound(edited, line["api"], target_of(line), at=PRICED_AT).cap <= bound.min_cap


def test_no_anchored_quote_is_below_the_real_call(quoted, monkeypatch):
    """Few of the calls are long, so they are replayed with anchors for prompts of any size."""
    monkeypatch.setattr(anchors, "MIN_ANCHOR_TOKENS", 1)
    monkeypatch.setattr(anchors, "MIN_ANCHOR_BYTES", 1)
    counts, ratios = {}, []
    for line, loose, _ in quoted * 2:  # the second time, every call finds what any other has left
        target = target_of(line)._replace(host=line["host"])
        if (prefixes := loose.prefixes(line["api"], target, {}, b"")) is None:
            continue
        usage = read_usage(line["response"], api=line["api"])
        known = [counts.get(digest) for digest in prefixes.digests]
        for found in (loose.anchored(prefixes, known), loose.anchored(prefixes, [None, *known[1:]])):
            if found.bounded and found.known_tokens:
                tight = found.tightest()
                assert tight.input_tokens >= usage.input_tokens, line["id"]
                assert to_dollars(tight.nanos(usage.output_tokens)) >= cost_usd(line, tight.terms), line["id"]
                ratios.append(tight.input_tokens / usage.input_tokens)
        if prefixes.own and (tokens := anchors.anchor_tokens(usage)):
            counts[prefixes.own] = tokens
    print(f"\nanchored quotes checked: {len(ratios)}, least {min(ratios):.3f}")
    assert len(ratios) > 1000
