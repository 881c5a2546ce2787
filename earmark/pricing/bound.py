"""The most that a request can cost, at any output cap."""

from __future__ import annotations

import copy
import time
from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from earmark.pricing import anchors
from earmark.pricing.caps import Caps, cap_edits, read_caps, safe_cap
from earmark.pricing.ceiling import Ceiling, ceiling, dearest_rates, why_unbounded
from earmark.pricing.inputs import UNKNOWN_PREVIOUS, Input
from earmark.pricing.models import Model
from earmark.pricing.parts import Part, input_parts
from earmark.pricing.rates import FEMTOS_PER_NANO
from earmark.pricing.target import Target
from earmark.pricing.tool_uses import ToolUses, tool_uses
from earmark.pricing.vocabulary import VOCABULARY
from earmark.wire.body import Json, size_bytes
from earmark.wire.demand import Demand
from earmark.wire.edits import Edits
from earmark.wire.format import Format

_LOOSE_SHARE = 8  # bytes are about four times the tokens, so up to an eighth they add less than a tenth


class Reading(NamedTuple):
    """A request, read and matched with its prices."""

    body: Json
    size: int
    demand: Demand
    form: Format
    models: tuple[Model, ...]  # the one asked for, then any that may answer; none unless tokens are priced

    def shape(self) -> Hashable | None:
        """What a short request's bound depends on, but for its size and the time."""
        demand = self.demand
        if self.size >= anchors.MIN_ANCHOR_BYTES or demand.documents or demand.previous_response_id:
            return None
        return (self.models, demand.facts()) if self.models else None


class Line(NamedTuple):
    """The quote of each short request of one shape."""

    fixed_femtos: int
    femtos_per_byte: int
    femtos_per_cap_token: int

    def nanos(self, size: int, cap: int) -> int:
        fixed, per_byte, per_token = self
        return -(-(fixed + size * per_byte + cap * per_token) // FEMTOS_PER_NANO)


class Bound:
    """A request's input is bounded once; what its output can cost follows from the cap."""

    provider: str | None
    model: str
    input_tokens: int
    choices: int
    cap: int | None = None  # the caller's own; never above `max_cap`
    max_cap: int = 0  # 0 where the format has no output cap
    min_cap: int = 0
    reasoning: bool
    bounded: bool
    by_context_window: bool
    why: str | None  # there is no bound, or only the context window's
    previous_response_id: str | None
    terms: dict[str, Any]  # what `PriceBook.cost` needs to know of the request
    known_tokens: int  # of the input, that the provider has counted already

    _tight = False

    def __init__(
        self,
        body: Json,
        size: int,
        demand: Demand,
        models: tuple[Model, ...],  # the one asked for, then any that the provider may use instead
        at: datetime,
        previous_tokens: int | None,
    ) -> None:
        model = models[0]
        self._body, self._size, self._demand, self._models, self._at = body, size, demand, models, at
        self.provider = model.provider
        self.model = model.name
        self.choices = demand.choices * demand.prompts
        self.reasoning = demand.reasoning or model.reasoning
        self.previous_response_id = demand.previous_response_id
        self.terms = _terms(demand)
        if model.reroute and model.reroute.service:
            self.terms["service"] = model.reroute.service

        self._unbounded = None
        for each in models:
            self._unbounded = self._unbounded or why_unbounded(demand, each)
        self.bounded = self._unbounded is None
        if demand.cap_path:
            self.cap, self.max_cap, self.min_cap = read_caps(demand, models)
        lacks_previous = demand.previous_response_id and previous_tokens is None
        beyond_bytes = UNKNOWN_PREVIOUS if lacks_previous else demand.beyond_bytes
        self._price(
            Input(body, demand, max(size - demand.media_bytes, 0), beyond_bytes, previous_tokens or 0)
        )

    @property
    def may_have_anchors(self) -> bool:
        """A quick test, so that a short prompt pays nothing for anchors."""
        long = self._size >= anchors.MIN_ANCHOR_BYTES or self.by_context_window
        return long and anchors.allows_anchors(self._demand, self._models[0])

    @property
    def is_loose(self) -> bool:
        """Whether to `tighten` it even when there is room: it has a PDF, or much is new since its anchor."""
        if self._tight:
            return False
        return self._input.awaits_documents or 0 < self.known_tokens < _LOOSE_SHARE * self._input.text_tokens

    def prefixes(
        self, api: str, target: Target, headers: Mapping[str, str], salt: bytes
    ) -> anchors.Prefixes | None:
        """What to look up in the ledger. `salt` keeps one caller's digests apart from another's."""
        if not self.may_have_anchors:
            return None
        return anchors.find_prefixes(self._body, self._demand, self._models[0], api, target, headers, salt)

    def anchored(self, prefixes: anchors.Prefixes, counts: Sequence[int | None]) -> Bound:
        """The lower of this bound and one from the longest prefix with a count. One count for each digest."""
        found = next((pair for pair in zip(prefixes.lengths, counts, strict=True) if pair[1]), None)
        if found is None:
            return self
        body, new = anchors.read_new(self._body, self._demand, prefixes.api, found[0])
        if new.reconfigures:
            return self
        bound, text_tokens = copy.copy(self), max(size_bytes(body) - new.media_bytes, 0)
        bound._tight = False
        bound._price(Input(body, new, text_tokens, new.beyond_bytes, known_tokens=found[1] or 0))
        return bound if bound.input_tokens <= self.input_tokens else self

    @property
    def is_one_pass(self) -> bool:
        """Whether the input that the quote covers is one prompt, to one model."""
        return len(self._models) == 1 and self._demand.compacts_from_tokens is None

    @property
    def has_largest_cap(self) -> bool:
        """Whether the caller's own cap is the model's maximum, or more."""
        model = self._models[0]
        return self.cap is not None and model.max_output_is_known and self.cap >= model.max_output_tokens

    @property
    def listed_max_cap(self) -> int:
        """The model's maximum as far as we know it, whatever the caller believes."""
        return min(self._models[0].max_output_tokens, self.max_cap)

    @property
    def safe_cap(self) -> int | None:
        """The largest cap to add, where the server's window is not known and a cap may overflow it."""
        return safe_cap(self._models[0], self._likely_tokens) if self.cap is None and self.max_cap else None

    @property
    def _likely_tokens(self) -> int:
        return self.known_tokens + self._input.text_tokens // 2

    @property
    def tool_uses(self) -> ToolUses | None:
        """What to allow for hosted tools, if they are all that leaves the request unbounded."""
        demand, model, tokens = self._demand, self._models[0], self.input_tokens
        if not demand.hosted_tools or demand.unbounded or model.family.unbounded:
            return None
        rates = dearest_rates(demand, model, self._at, tokens)
        return tool_uses(demand, model, rates, self._ceiling.femtos_per_input_token, tokens)

    def nanos(self, cap: int) -> int:
        """The quote, if each choice is capped at `cap` tokens."""
        return -(-(self._fixed_femtos + cap * self._femtos_per_token) // FEMTOS_PER_NANO)

    def cap_for(self, nanos: int) -> int:
        """The largest cap that `nanos` buys: 0 or less if it buys none."""
        left = nanos * FEMTOS_PER_NANO - self._fixed_femtos
        if not self._femtos_per_token:
            return self.max_cap if left >= 0 else -1
        return min(left // self._femtos_per_token, self.max_cap)

    def line(self) -> Line | None:
        """None unless the quote of a short request like this one grows evenly with its bytes."""
        if not self.bounded or self.by_context_window or self._demand.media_bytes:
            return None
        longest = anchors.MIN_ANCHOR_BYTES - 1
        least, most = (self._ceiling_of(self._input._replace(text_tokens=size)) for size in (0, longest))
        per_byte = least.femtos_per_input_token
        for size, found in ((longest, most), (self._size, self._ceiling)):
            even = least._replace(
                input_tokens=least.input_tokens + size, fixed_femtos=least.fixed_femtos + size * per_byte
            )
            if found != even:
                return None
        return Line(least.fixed_femtos, per_byte, least.femtos_per_cap_token)

    def edits(self, cap: int | None) -> Edits:
        """What holds the request to `cap`, or to the caller's own cap, and leaves it valid."""
        if not self.max_cap or (cap is None and self.cap is None):
            return ()
        caps = Caps(self.cap, self.max_cap, self.min_cap)
        return cap_edits(self._demand, self._models[0], caps, cap, self._likely_tokens)

    def tightest(self, deadline: float | None = None) -> Bound:
        """This bound with its PDFs read, and its text tokenized if a vocabulary is at hand. It is slow."""
        if self._tight or not (self._input.awaits_documents or VOCABULARY.get()):
            return self
        tight = copy.copy(self)
        tight._tight = True
        counted = self._input.tightest({model.family for model in self._models}, deadline)
        if counted.document_tokens and (metered := self._demand.metered):  # it is billed by the page
            from earmark.pricing.documents import page_count

            pages = page_count(
                self._demand.documents[0], self._models[0].family, deadline or time.monotonic()
            )
            tight._demand = copy.copy(self._demand)
            tight._demand.metered = (metered[0], pages or metered[1])
        tight._price(counted)
        return tight

    async def tighten(self) -> Bound:
        """`tightest`, off the event loop."""
        import asyncio

        if self._tight:
            return self
        if self._input.awaits_documents:
            from earmark.pricing.documents import MAX_READ_SECONDS, readers

            reading = readers().submit(self.tightest, time.monotonic() + MAX_READ_SECONDS)
            return await asyncio.wrap_future(reading)
        return self if VOCABULARY.is_missing else await asyncio.to_thread(self.tightest)

    def input_parts(self) -> list[Part]:
        return input_parts(self._input, self._models[0], self._ceiling)

    def _ceiling_of(self, given: Input) -> Ceiling:
        most = None
        for model in self._models:
            found = ceiling(self._demand, model, self._at, given.tokens(model))
            most = found if most is None else Ceiling(*map(max, most, found))
        assert most is not None
        return most

    def _price(self, given: Input) -> None:
        most = self._ceiling_of(given)
        self._input, self._ceiling, self.known_tokens = given, most, given.known_tokens
        self.input_tokens, self._fixed_femtos, self._femtos_per_token = most[:3]
        beyond = given.beyond_bytes
        self.by_context_window = beyond is not None
        self.why = self._unbounded or (beyond and f"only the context window bounds {beyond}")


def _terms(demand: Demand) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    if demand.service_tiers:
        terms["tiers"] = list(demand.service_tiers)
    if demand.long_cache_writes:
        terms["long_writes"] = True
    if demand.routed:
        terms["routed"] = True
    if demand.always_searches:
        terms["searches"] = True
    if demand.keeps_thread and not demand.shortened:  # or the thread may hold more than is counted
        terms["thread"] = True
    if demand.background:
        terms["background"] = True
    if demand.hosted_tools and any("search_preview" in tool for tool in demand.hosted_tools):
        terms["preview"] = True
    if demand.container_gigabytes:
        terms["gigabytes"] = demand.container_gigabytes
    return terms
