"""Find a model's price, then bound a request or price a usage."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any

from earmark.call import Target
from earmark.errors import InvalidRequest, UnknownModel
from earmark.pricing.bound import Bound
from earmark.pricing.catalog import Catalog
from earmark.pricing.models import Model
from earmark.pricing.rates import Cost, cost_of, rates_for
from earmark.wire import Usage
from earmark.wire.body import MAX_DEPTH, Json, measured
from earmark.wire.formats import format_of, read_request

if TYPE_CHECKING:
    from earmark.config import Config, Price

_MAX_CACHED_MODELS = 4096
_MAX_NAME_CHARS = 512
_MAX_OTHER_MODELS = 16
_NO_TERMS: Mapping[str, Any] = {}


class PriceBook:
    """`prices` in the config outranks a host's own price, which outranks the list price."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._prices = {name.lower(): price for name, price in config.prices.items()}
        self._models: dict[tuple[object, ...], Model | None] = {}

    @cached_property
    def _catalog(self) -> Catalog:
        from genai_prices.data import providers

        return Catalog(providers)

    def start(self) -> None:
        """Load the price data now, and begin to load the vocabularies, so that no request waits for them."""
        self._find(None, "gpt-4o", None, None, None)

    def warnings(self) -> list[str]:
        return []

    def knows(self, model: str) -> bool:
        """Whether the config or some provider has a price for this name."""
        return self._find(None, model, None, None, None) is not None or self._catalog.lists_anywhere(model)

    def bound(
        self,
        body: Json,
        api: str,
        target: Target,
        *,
        at: datetime,
        size: int | None = None,
        previous_tokens: int | None = None,
    ) -> Bound:
        """Bound a request by its bytes. `previous_tokens` is the recorded size of the response that it continues."""
        form = format_of(api)
        if size is None:
            body, size = measured(body)
        try:
            demand = read_request(body, form)
        except RecursionError:
            raise InvalidRequest(f"The request body is nested more than {MAX_DEPTH} levels deep.") from None
        name = target.model or body.get(form.model_key) or next(iter(demand.other_models), None)
        if api == "unbounded" or (not isinstance(name, str) and not demand.cap_path and demand.unbounded):
            models = (self._unpriced(target, name),)
        elif not isinstance(name, str) or not name:
            raise InvalidRequest(f"The request names no model. Set '{form.model_key}' to a model's name.")
        else:
            models = (self._model(target, name, form.provider),)
        if len(demand.other_models) > _MAX_OTHER_MODELS:
            raise InvalidRequest(f"'models' may name at most {_MAX_OTHER_MODELS} models.")
        others = tuple(self._model(Target(models[0].provider), other, None) for other in demand.other_models)
        return Bound(body, size, demand, models + others, at, previous_tokens)

    def cost(
        self, usage: Usage, target: Target, *, at: datetime, terms: Mapping[str, Any] | None = None
    ) -> Cost:
        """Price the provider's counts. `terms` are those of the request's bound, where there was one."""
        terms = terms or _NO_TERMS
        model = self._answering_model(usage, target, terms)
        if not usage.parts:
            return _cost(usage, model, usage, at, terms)
        costs = [_cost(_without_parts(usage), model, usage, at, terms)]
        for part in usage.parts:
            other = self._find(model.provider, part.model, None, None, None) if part.model else None
            costs.append(_cost(part, other or model, usage, at, terms))
        return Cost(*map(sum, zip(*costs, strict=True)))

    def _answering_model(self, usage: Usage, target: Target, terms: Mapping[str, Any]) -> Model:
        if usage.model and "routed" in terms:
            routed = self._find(target.provider, usage.model, None, None, None)
            if routed is not None:
                return routed
        for name in (target.model, usage.model):
            if name and (model := self._find(target.provider, name, target.alias, target.price, None)):
                return model
        return self._model(target, target.model or usage.model or target.alias or "", None)

    def _model(self, target: Target, name: str, usual_provider: str | None) -> Model:
        model = self._find(target.provider, name, target.alias, target.price, usual_provider)
        if model is None:
            provider, name = self._catalog.without_prefix(target.provider, name[:_MAX_NAME_CHARS])
            raise UnknownModel(
                f"The model {name!a} has no price{f' at {provider}' if provider else ''}. "
                "Add it to the config, in dollars per million tokens:\n"
                f"prices:\n  {json.dumps(name)}: {{input: 2.50, output: 10.00, max_output_tokens: 16384}}",
                details={"model": name.encode(errors="replace").decode()},
            )
        return model

    def _unpriced(self, target: Target, name: object) -> Model:
        from earmark.config import Price

        name = name if isinstance(name, str) and name.isprintable() else ""
        provider, name = self._catalog.without_prefix(target.provider, name[:_MAX_NAME_CHARS])
        return Model(provider, name, None, Price(input=Decimal(0)))

    def _find(
        self, provider: str | None, name: str, alias: str | None, price: Price | None, usual: str | None
    ) -> Model | None:
        key = (provider, name, alias, price, usual)
        try:
            return self._models[key]
        except KeyError:
            if len(name) > _MAX_NAME_CHARS or not name.isprintable():
                return None
        if len(self._models) >= _MAX_CACHED_MODELS:
            self._models.clear()
        model = self._models[key] = self._resolve(provider, name, alias, price, usual)
        return model

    def _resolve(
        self, provider: str | None, written: str, alias: str | None, price: Price | None, usual: str | None
    ) -> Model | None:
        catalog = self._catalog
        provider, name = catalog.without_prefix(provider, written)
        listing = catalog.find(provider or usual, name)
        provider = listing.provider if listing else provider or usual
        keys = (f"{provider}/{name}", name, written, alias or "")
        price = next((self._prices[key.lower()] for key in keys if key.lower() in self._prices), price)
        if price is None and listing is not None:
            price = self._prices.get(listing.info.id.lower())
        elif price is None and (price := self._prices.get("default")) is None:
            return None
        return Model(provider, name, listing, price)


def _cost(usage: Usage, model: Model, whole: Usage, at: datetime, terms: Mapping[str, Any]) -> Cost:
    regional = "regional" in whole.details
    if whole.service_tier is None and "tiers" in terms:
        tariff = model.ceiling(at, tuple(terms["tiers"]), regional)
    else:
        tariff = model.tariff(at, whole.service_tier, regional)
    return cost_of(usage, rates_for(tariff, usage.input_tokens), long_writes="long_writes" in terms)


def _without_parts(usage: Usage) -> Usage:
    parts = usage.parts
    return dataclasses.replace(
        usage,
        input_tokens=usage.input_tokens - sum(part.input_tokens for part in parts),
        cache_read_tokens=usage.cache_read_tokens - sum(part.cache_read_tokens for part in parts),
        cache_write_tokens=usage.cache_write_tokens - sum(part.cache_write_tokens for part in parts),
        output_tokens=usage.output_tokens - sum(part.output_tokens for part in parts),
        details={
            unit: n - sum(part.details.get(unit, 0) for part in parts) for unit, n in usage.details.items()
        },
    )
