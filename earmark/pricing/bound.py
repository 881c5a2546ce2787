"""The most that a request can cost, at any output cap."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from earmark.pricing import tokenizer
from earmark.pricing.families import HIDDEN_PROMPT_TOKENS
from earmark.pricing.models import Model
from earmark.pricing.rates import FEMTOS_PER_NANO, Rates, rates_for
from earmark.wire.body import Json
from earmark.wire.demand import Demand
from earmark.wire.edits import Edits, KeyPath

_AUDIO_TOKENS_PER_SECOND = 32  # Gemini's; OpenAI's and Mistral's are lower
_AUDIO_PADDING_SECONDS = 30
_IGNORE_MAX_COMPLETION_TOKENS = frozenset({"deepseek", "mistral", "ollama", "ollama_chat", "zai", "zhipuai"})
_MIN_WINDOW_CAP = 4096


class Bound:
    """A request's input is bounded once; what its output can cost follows from the cap."""

    provider: str | None
    model: str
    input_tokens: int
    choices: int
    cap: int | None  # the caller's own; never above `max_cap`
    max_cap: int  # 0 where the format has no output cap
    min_cap: int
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
        models: tuple[Model, ...],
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

        outside = demand.outside
        if demand.previous_response_id and previous_tokens is None:
            outside = "an earlier response"
        unbounded = demand.unbounded or model.family.unbounded
        self.bounded = unbounded is None
        self.by_context_window = outside is not None
        self.why = unbounded or (outside and f"only the context window bounds {outside}")

        self._read_caps(model)
        hidden_tokens = model.family.template_tokens if demand.plain else HIDDEN_PROMPT_TOKENS
        self._price(size - demand.media_bytes + hidden_tokens * demand.prompts)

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
        demand = self._demand
        if not demand.cap_path:
            return ()
        if cap is None:
            if self.cap is None:
                return ()
            cap = None if self._models[0].max_output_is_known else self.cap
        elif self.cap is None:
            # Many hosts refuse a cap that does not fit in the window beside the input.
            fits = self._models[0].context_window - self.input_tokens
            cap = min(cap, max(fits, _MIN_WINDOW_CAP)) if not self.by_context_window else cap
        return demand.cap_edits(cap, self._required_cap_path())

    def tightest(self) -> Bound:
        """This bound with its text tokenized, if a vocabulary is at hand. It can take a while."""
        if self._tight or not self._models[0].counts_tokens:
            return self
        text_tokens = tokenizer.text_bound(self._body, self._demand, self._models)
        if text_tokens is None:
            return self
        tight = object.__new__(Bound)
        vars(tight).update(vars(self), _tight=True)
        tight._price(min(text_tokens, self._text_tokens))
        return tight

    async def tighten(self) -> Bound:
        """`tightest`, off the event loop."""
        return self if self._tight else await tokenizer.in_thread(self.tightest)

    def _read_caps(self, model: Model) -> None:
        demand = self._demand
        if not demand.cap_path:
            self.cap, self.max_cap, self.min_cap = None, 0, 0
            return
        cap, largest = demand.cap(), model.max_output_tokens
        for other in self._models[1:]:
            largest = max(largest, other.max_output_tokens)
        if cap and cap > largest:
            # The table can be behind the provider, so a cap that is possible at all is believed.
            if cap <= model.context_window and not model.max_output_is_set:
                largest = cap
            cap = largest
        self.cap, self.max_cap, self.min_cap = cap, largest, demand.min_cap

    def _required_cap_path(self) -> KeyPath | None:
        """Where the provider is sure to look for a cap, unless it will find the caller's."""
        demand, model = self._demand, self._models[0]
        if not demand.two_cap_names:
            return demand.cap_path
        paths = [cap.path for cap in demand.caps]
        if model.provider in _IGNORE_MAX_COMPLETION_TOKENS:
            return demand.cap_path
        if ("max_tokens",) in paths or ("max_completion_tokens",) in paths:
            return None
        if ("extra_body", "max_completion_tokens") in paths or model.wants_max_completion_tokens:
            return ("max_completion_tokens",)
        return demand.cap_path

    def _price(self, text_tokens: int) -> None:
        demand = self._demand
        self._text_tokens = text_tokens
        self.input_tokens = self._fixed_femtos = self._femtos_per_token = 0
        for model in self._models:
            tokens = text_tokens + self._previous_tokens
            if not demand.plain:
                tokens += _unseen_tokens(demand, model)
            if self.by_context_window:
                tokens = max(text_tokens, model.context_window)
            tariff = model.ceiling(self._at, demand.service_tiers, demand.regional)
            rates = rates_for(tariff, tokens)
            output_rate = _output_rate(rates, demand) * self.choices
            fixed = rates.per_request + demand.extra_output_tokens * output_rate
            if demand.compacts:  # a summary is written first, and then read
                fixed += model.max_output_tokens * output_rate
                tokens = 2 * tokens + model.max_output_tokens
            self.input_tokens = max(self.input_tokens, tokens)
            self._fixed_femtos = max(self._fixed_femtos, fixed + tokens * _input_rate(rates, demand, model))
            self._femtos_per_token = max(self._femtos_per_token, output_rate if self.max_cap else 0)


def _terms(demand: Demand) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    if demand.service_tiers:
        terms["tiers"] = list(demand.service_tiers)
    if demand.cache_write_seconds > 300:
        terms["long_writes"] = True
    if demand.other_models:
        terms["routed"] = True
    return terms


def _unseen_tokens(demand: Demand, model: Model) -> int:
    """Input that the body's text does not show."""
    tokens = demand.hidden_tokens + demand.repeated_bytes + demand.images * model.family.image_tokens
    if demand.audio_seconds:
        tokens += (demand.audio_seconds + _AUDIO_PADDING_SECONDS) * _AUDIO_TOKENS_PER_SECOND
    return tokens


def _input_rate(rates: Rates, demand: Demand, model: Model) -> int:
    rate = max(rates.input, rates.cache_read)
    if demand.cache_write_seconds > 300:
        rate = max(rate, rates.cache_write_1h)
    if demand.cache_write_seconds or not model.family.cache_writes_on_request:
        rate = max(rate, rates.cache_write)
    if demand.audio_input:
        rate = max(
            rate, rates.special.get("input_audio_tokens", 0), rates.special.get("input_video_tokens", 0)
        )
    if demand.images or demand.outside:
        rate = max(rate, rates.special.get("input_image_tokens", 0))
    return rate


def _output_rate(rates: Rates, demand: Demand) -> int:
    special = rates.special
    # A model that can draw does so unasked.
    rate = max(rates.output, special.get("output_image_tokens", 0), special.get("reasoning_tokens", 0))
    if demand.audio_output:
        rate = max(rate, special.get("output_audio_tokens", 0), special.get("output_video_tokens", 0))
    return rate
