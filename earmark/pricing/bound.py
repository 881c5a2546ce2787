"""The most that a request can cost, at any output cap."""

from __future__ import annotations

import copy
from datetime import datetime
from typing import Any

from earmark.pricing.ceiling import Ceiling, ceiling, why_unbounded
from earmark.pricing.families import Family
from earmark.pricing.models import Model
from earmark.pricing.rates import FEMTOS_PER_NANO
from earmark.pricing.tokenizer import text_bound
from earmark.pricing.vocabulary import VOCABULARY
from earmark.wire.body import Json
from earmark.wire.demand import Demand
from earmark.wire.edits import Edits, KeyPath

# For the prompts that providers add for tools and options. Bytes leave slack; a token count leaves less.
HIDDEN_TOKENS_BY_BYTES = 2048
HIDDEN_TOKENS_BY_COUNT = 1536
_IGNORE_MAX_COMPLETION_TOKENS = frozenset(
    {"deepseek", "mistral", "ollama", "ollama_chat", "together", "zai", "zhipuai"}
)
_MIN_WINDOW_CAP = 4096
# The thinking budgets that LiteLLM sends for each effort.
_EFFORT_BUDGETS = {"minimal": 1024, "low": 1024, "medium": 2048, "high": 4096, "xhigh": 8192, "max": 16_384}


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
        self._body, self._demand, self._models, self._at = body, demand, models, at
        self._previous_tokens = previous_tokens or 0
        self.provider = model.provider
        self.model = model.name
        self.choices = demand.choices * demand.prompts
        self.reasoning = demand.reasoning or model.reasoning
        self.previous_response_id = demand.previous_response_id
        self.terms = _terms(demand)
        if model.reroute and model.reroute.service:
            self.terms["service"] = model.reroute.service

        outside = demand.outside
        if demand.previous_response_id and previous_tokens is None:
            outside = "an earlier response that earmark did not record"
        unbounded = None
        for each in models:
            unbounded = unbounded or why_unbounded(demand, each)
        self.bounded = unbounded is None
        self.by_context_window = outside is not None
        self.why = unbounded or (outside and f"only the context window bounds {outside}")

        if demand.cap_path:
            self._read_caps(model)
        self._price(max(size - demand.media_bytes, 0), counted=False)

    @property
    def listed_max_cap(self) -> int:
        """The model's maximum as far as we know it, whatever the caller believes."""
        return min(self._models[0].max_output_tokens, self.max_cap)

    def nanos(self, cap: int) -> int:
        """The quote, if each choice is capped at `cap` tokens."""
        return -(-(self._fixed_femtos + cap * self._femtos_per_token) // FEMTOS_PER_NANO)

    def cap_for(self, nanos: int) -> int:
        """The largest cap that `nanos` buys: 0 or less if it buys none."""
        left = nanos * FEMTOS_PER_NANO - self._fixed_femtos
        if not self._femtos_per_token:
            return self.max_cap if left >= 0 else -1
        return min(left // self._femtos_per_token, self.max_cap)

    def edits(self, cap: int | None) -> Edits:
        """What holds the request to `cap`, or to the caller's own cap, and leaves it valid."""
        model = self._models[0]
        if not self.max_cap or (cap is None and self.cap is None):
            return ()
        required = self._required_cap_path(lowered=cap is not None)
        if cap is None:
            cap = None if model.max_output_is_known else self.cap
        elif self.cap is None and 2 * model.max_output_tokens > model.context_window:
            # Input and output share one window here, and a cap that overflows it is refused.
            cap = min(cap, max(model.context_window - self._text_tokens // 2, _MIN_WINDOW_CAP, self.min_cap))
        return self._demand.cap_edits(cap, required)

    def tightest(self) -> Bound:
        """This bound with its text tokenized, if a vocabulary is at hand. It can take a while."""
        if self._tight or (encodings := VOCABULARY.get()) is None:
            return self
        counted = text_bound(self._body, self._demand, {model.family for model in self._models}, encodings)
        tight = copy.copy(self)
        tight._tight = True
        tight._price(min(counted, self._text_tokens), counted=True)
        return tight

    async def tighten(self) -> Bound:
        """`tightest`, off the event loop."""
        import asyncio

        return self if self._tight or VOCABULARY.is_missing else await asyncio.to_thread(self.tightest)

    def _read_caps(self, model: Model) -> None:
        demand = self._demand
        cap, largest = demand.cap(), model.max_output_tokens
        for other in self._models[1:]:
            largest = max(largest, other.max_output_tokens)
        if cap and cap > largest:
            # The table can be behind the provider, so a cap that is possible at all is believed.
            if cap <= model.context_window and not model.max_output_is_set:
                largest = cap
            cap = largest
        self.cap, self.max_cap, self.min_cap = cap, largest, demand.min_cap
        if demand.effort and model.family.effort_is_budget:
            self.min_cap = max(self.min_cap, _EFFORT_BUDGETS.get(demand.effort, 0) + 1)

    def _required_cap_path(self, *, lowered: bool) -> KeyPath | None:
        """Where the provider is sure to look for a cap, unless it will find the caller's."""
        demand, model = self._demand, self._models[0]
        if not demand.two_cap_names or model.provider in _IGNORE_MAX_COMPLETION_TOKENS:
            return demand.cap_path
        if lowered and model.wants_max_completion_tokens and model.family.reasoning:
            return ("max_completion_tokens",)
        for cap in demand.caps:
            if cap.path in (("max_tokens",), ("max_completion_tokens",)):
                return None
        return ("max_completion_tokens",) if model.wants_max_completion_tokens else demand.cap_path

    def _price(self, text_tokens: int, *, counted: bool) -> None:
        demand = self._demand
        self._text_tokens = text_tokens
        most = None
        for model in self._models:
            hidden = _hidden_tokens(demand, model.family, counted)
            known_tokens = text_tokens + hidden * demand.prompts + self._previous_tokens
            found = ceiling(demand, model, self._at, known_tokens, self.by_context_window)
            most = found if most is None else Ceiling(*map(max, most, found))
        assert most is not None
        self.input_tokens, self._fixed_femtos, self._femtos_per_token = most


def _hidden_tokens(demand: Demand, family: Family, counted: bool) -> int:
    if demand.plain:
        return family.template_tokens
    if not counted:
        return HIDDEN_TOKENS_BY_BYTES
    return (demand.familiar and family.tools_prompt_tokens) or HIDDEN_TOKENS_BY_COUNT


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
    if demand.container_gigabytes:
        terms["gigabytes"] = demand.container_gigabytes
    return terms
