"""Find a model's price, then bound a request or price a usage."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

from earmark.errors import InvalidRequest
from earmark.pricing import source
from earmark.pricing.bound import Bound, Reading
from earmark.pricing.catalog import Catalog
from earmark.pricing.charges import charge_for
from earmark.pricing.finder import Finder
from earmark.pricing.inputs import usual_window
from earmark.pricing.lists import Lists
from earmark.pricing.models import Model
from earmark.pricing.notices import ASSUMED, LISTS_DISAGREE, REDIRECTED, WRONG_UNIT, Notice, about_answer
from earmark.pricing.rates import Charge, Cost
from earmark.pricing.refusals import held_for_refusal
from earmark.pricing.second_list import SecondList
from earmark.pricing.target import Target
from earmark.pricing.units import bound_by_unit
from earmark.pricing.vocabulary import VOCABULARY
from earmark.wire import Usage
from earmark.wire.body import MAX_DEPTH, Json, measured
from earmark.wire.demand import Demand
from earmark.wire.formats import format_of, read_request
from earmark.wire.tier_headers import read_tier_headers, tier_headers

if TYPE_CHECKING:
    from earmark.config import Config

logger = logging.getLogger("earmark")

MAX_AGE_DAYS = 45
_MAX_OTHER_MODELS = 16
_MAX_NOTICES = 512
_NO_HEADERS: Mapping[str, str] = {}


class PriceBook:
    """The prices of one config."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.told: dict[tuple[object, ...], Notice] = {}  # by this process
        self.on_notice: Callable[[Notice], None] = lambda notice: None
        self._answers: dict[tuple[object, ...], str] = {}  # the model that answers for one, by a notice's key

    @cached_property
    def data(self) -> source.PriceData:
        return source.load(self._config.data_dir)

    @cached_property
    def _finder(self) -> Finder:
        return self._finder_for(self.data)

    def _finder_for(self, data: source.PriceData) -> Finder:
        return Finder(self._config, Lists(Catalog(data.providers), SecondList(data.rows)))

    def adopt(self, data: source.PriceData) -> None:
        """Use these lists from now on."""
        self.data, self._finder = data, self._finder_for(data)

    def succeed(self, earlier: PriceBook) -> None:
        """Take over from the book of the config's last version."""
        self.told, self.on_notice, self._answers = earlier.told, earlier.on_notice, earlier._answers
        self.adopt(earlier.data)

    def learn(self, notices: Iterable[Notice]) -> None:
        """Take in what other doors have found."""
        self._answers |= {notice.key: notice.answered_by for notice in notices if notice.answered_by}

    def still_applies(self, notice: Notice) -> bool:
        """Whether neither the config nor the lists have mended what it tells of."""
        model = self._finder.find(Target(notice.provider, host=notice.host), notice.model)
        if model is None or notice.kind == WRONG_UNIT:  # a deployment's price is known only to its door
            return notice.kind == WRONG_UNIT
        if notice.kind in (ASSUMED, LISTS_DISAGREE):
            return model.notice is not None and model.notice.kind == notice.kind
        return model.price is None

    def notice_for(self, name: str) -> Notice | None:
        model = self._finder.find(Target(), name)
        return model.notice if model else None

    def knows_provider(self, name: str) -> bool:
        lists = self._finder.lists
        return lists.catalog.provider_id(name) is not None or any(lists.second.names_at(name.lower()))

    def start(self) -> None:
        """Load the price data now and the vocabulary in the background, ahead of any request."""
        self._finder.find(Target(), "gpt-4o")
        VOCABULARY.start()

    def warnings(self, today: date | None = None) -> list[str]:
        """What may make a quote or a cost wrong."""
        found = []
        dated, today = self.data.dated, today or datetime.now(UTC).date()
        if dated is None or (today - dated).days > MAX_AGE_DAYS:
            age = f"{(today - dated).days} days old" if dated else "of an unknown age"
            found.append(
                f"The price data is {age}. A stale price breaks the limit: run `earmark prices refresh`."
            )
        for name, price in self._config.prices.items():
            model = self._finder.find(Target(), name)
            if price.output and model and not model.max_output_is_known:
                found.append(
                    f"prices.{name} has no max_output_tokens, so a request without a cap is taken to stop at "
                    f"{model.max_output_tokens:,} tokens. Add the model's own maximum."
                )
        return found

    def knows(self, model: str) -> bool:
        """Whether the config or some provider has a price for this name."""
        return self._finder.find(Target(), model) is not None or self._finder.lists.lists_anywhere(model)

    def without_prefix(self, model: str) -> str:
        """The name by which budgets know the model."""
        return self._finder.lists.without_prefix(None, model)[1]

    def provider_of(self, target: Target) -> str | None:
        """The price list that a call to this target resolves to, or else its host."""
        finder = self._finder
        model = finder.find(target, target.model) if target.model else None
        return (model or finder.unpriced(target, target.model)).provider or target.host

    def bound(
        self,
        body: Json,
        api: str,
        target: Target,
        *,
        at: datetime,
        size: int | None = None,
        previous_tokens: int | None = None,
        headers: Mapping[str, str] = _NO_HEADERS,
        needs_price: bool = True,
    ) -> Bound:
        """Bound a request by its bytes. `previous_tokens` is the size of the response that it continues.

        Without `needs_price`, a model that has none costs nothing, and the terms say "unpriced".
        """
        reading = self.read(body, api, target, size, headers, needs_price=needs_price)
        return self.bound_of(reading, target, at, previous_tokens)

    def read(
        self,
        body: Json,
        api: str,
        target: Target,
        size: int | None,
        headers: Mapping[str, str],
        *,
        needs_price: bool = True,
    ) -> Reading:
        """The first half of `bound`."""
        form, finder = format_of(api), self._finder
        if size is None:
            body, size = measured(body)
        try:
            demand = read_request(body, form)
        except RecursionError:
            raise InvalidRequest(f"The request body is nested more than {MAX_DEPTH} levels deep.") from None
        name = target.model or body.get(form.model_key) or next(iter(demand.other_models), None)
        is_unpriced = api == "unbounded" or (name is None and demand.unbounded and not demand.cap_path)
        if form.by_the_unit or is_unpriced:
            return Reading(body, size, demand, form, ())
        if not isinstance(name, str):
            raise InvalidRequest(f"The request names no model. Set '{form.model_key}' to a model's name.")
        model = finder.find(target, name, form.provider)
        if model is None and not needs_price:
            model = finder.unpriced(target, name)
            model.terms["unpriced"] = True
        model = model or finder.require(target, name, form.provider)
        if not tier_headers().isdisjoint(headers) or "extra_headers" in body or "config" in body:
            read_tier_headers(demand, headers, body)
        if "anthropic-version" in headers:  # so the door shows Anthropic's headers
            demand.most_input_tokens = usual_window(model, demand, headers, body)
        if model.min_cap > demand.min_cap:
            demand.min_cap = model.min_cap
        if model.refusals:
            demand.refusal_nanos = held_for_refusal(model.refusals, api)
        return Reading(body, size, demand, form, self._with_others(model, target, demand))

    def bound_of(self, reading: Reading, target: Target, at: datetime, previous_tokens: int | None) -> Bound:
        """The second half."""
        body, size, demand, form, models = reading
        if form.by_the_unit:
            return bound_by_unit(self._finder, body, size, demand, form, target, at)
        if not models:
            unpriced = self._finder.unpriced(target, target.model or body.get(form.model_key))
            return Bound(body, size, demand, (unpriced,), at, None)
        bound, model = Bound(body, size, demand, models, at, previous_tokens), models[0]
        if model.terms:
            bound.terms |= model.terms
        if model.refusals:
            bound.terms["prompt_nanos"] = bound.nanos(0)  # in case a refusal bills the input
        if model.notice and model.notice.key not in self.told and len(self.told) < _MAX_NOTICES:
            self._tell(model.notice)  # with a limit, since a client can make up versions
        return bound

    def _with_others(self, model: Model, target: Target, demand: Demand) -> tuple[Model, ...]:
        """The model, then any that the provider may answer with instead."""
        models: tuple[Model, ...] = (model,)
        if demand.other_models:
            if len(demand.other_models) > _MAX_OTHER_MODELS:
                raise InvalidRequest(f"'models' may name at most {_MAX_OTHER_MODELS} models.")
            models += tuple(
                self._finder.require(Target(model.provider), name) for name in demand.other_models
            )
        if self._answers and (
            name := self._answers.get((REDIRECTED, model.provider, model.name, target.host))
        ):
            models += (self._finder.answering(model, target, name, None),)
        return models

    def _tell(self, notice: Notice) -> None:
        self.told[notice.key] = notice
        logger.log(logging.WARNING if notice.is_urgent else logging.DEBUG, "%s", notice.message)
        self.on_notice(notice)

    def cost(
        self, usage: Usage, target: Target, *, at: datetime, terms: Mapping[str, Any] | None = None
    ) -> Cost:
        """Price the provider's counts. `terms` are those of the request's bound, where there was one."""
        return charge_for(self._finder, usage, target, at, terms)[0].cost

    def charge(self, usage: Usage, target: Target, *, at: datetime, terms: Mapping[str, Any]) -> Charge:
        """The cost of a call that was held. If another model answered, later holds cover that one too."""
        charge, asked, model = charge_for(self._finder, usage, target, at, terms)
        if charge.answered_by and model is not asked and "routed" not in terms and not asked.family.routes:
            key = (REDIRECTED, asked.provider, asked.name, target.host)
            known = self._answers.get(key)
            if not known or _is_dearer(model, self._finder.answering(asked, target, known, terms), at):
                self._answers[key] = charge.answered_by
                self._tell(about_answer(asked, charge.answered_by, target.host))
        return charge


def _is_dearer(model: Model, other: Model, at: datetime) -> bool:
    rates, others = model.tariff(at)[0][1], other.tariff(at)[0][1]
    return rates.input + rates.output > others.input + others.output
