"""List prices, from genai-prices or from a newer copy of its data."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from earmark.pricing.rates import Rates, Tariff, femtos

if TYPE_CHECKING:
    from genai_prices.types import ModelInfo, Provider

_MILLION = 10**6
# Where a model is looked for when nothing names its provider. A reseller's price would be a guess.
_MAKERS = ("openai", "google", "mistral", "cohere", "voyageai")
_NAME_PARTS = re.compile(r"\d+|[^\d.-]+")
_BEDROCK_ID = re.compile(r"(?:[a-z-]{2,6}\.)?(?:amazon|anthropic|cohere|deepseek|meta|mistral|openai|qwen)\.")
# genai-prices' key: the unit in `Usage.details`, and how many of them the price is for.
_SPECIAL = {
    "input_audio_mtok": ("input_audio_tokens", _MILLION),
    "input_image_mtok": ("input_image_tokens", _MILLION),
    "input_video_mtok": ("input_video_tokens", _MILLION),
    "cache_audio_read_mtok": ("cache_read_audio_tokens", _MILLION),
    "cache_image_read_mtok": ("cache_read_image_tokens", _MILLION),
    "cache_video_read_mtok": ("cache_read_video_tokens", _MILLION),
    "output_audio_mtok": ("output_audio_tokens", _MILLION),
    "output_image_mtok": ("output_image_tokens", _MILLION),
    "output_video_mtok": ("output_video_tokens", _MILLION),
    "output_reasoning_mtok": ("reasoning_tokens", _MILLION),
    "web_searches_kcount": ("web_searches", 1000),
    "storage_searches_kcount": ("file_searches", 1000),
    "input_mchars": ("characters", _MILLION),
    "audio_hours": ("seconds", 3600),
    "input_audio_hours": ("seconds", 3600),
}
# Fees for provider-run tools where the data has none, in dollars: the dearest that providers list.
FEES = {
    "web_searches": femtos(Decimal("0.035"), 1),
    "file_searches": femtos(Decimal("0.0025"), 1),
    "code_sessions": femtos(Decimal("0.03"), 1),
    "generated_images": femtos(Decimal("0.25"), 1),
}
# LiteLLM's names for providers that genai-prices does not match by itself.
_PROVIDER_NAMES = {
    "azure_ai": "azure",
    "bedrock": "aws",
    "bedrock_converse": "aws",
    "bedrock_mantle": "aws",
    "fireworks_ai": "fireworks",
    "gemini": "google",
    "moonshot": "moonshotai",
    "together_ai": "together",
    "vertex_ai": "google",
    "voyage": "voyageai",
    "xai": "x-ai",
}


class Listing(NamedTuple):
    """One model's entry at one provider."""

    provider: str
    info: ModelInfo

    @property
    def changes_with_time(self) -> bool:
        variants = self.info.price_variants or ()
        return isinstance(self.info.prices, list) or any(variant.constraint for variant in variants)

    def tariff(self, at: datetime, tier: str | None = None) -> Tariff | None:
        """The rates of a service tier, or None where the data does not list that tier."""
        context = None
        if tier:
            variants = [variant.when for variant in self.info.price_variants or ()]
            context = next((when for when in variants if list(when.values()) == [tier]), None)
            if context is None:
                return None
        prices = vars(self.info.get_prices(at, context))
        starts = {step.start for price in prices.values() for step in getattr(price, "tiers", ())}
        return tuple((start, _rates(prices, start + 1)) for start in sorted({0, *starts}))


def _rates(prices: Mapping[str, Any], input_tokens: int) -> Rates:
    def rate(key: str, otherwise: int, per: int = _MILLION) -> int:
        price = prices.get(key)
        if price is None:
            return otherwise
        if not isinstance(price, Decimal):
            reached = [step.price for step in price.tiers if input_tokens > step.start]
            price = reached[-1] if reached else price.base
        return femtos(price, per)

    first = rate("input_mtok", 0)
    write = rate("cache_write_5m_mtok", rate("cache_write_mtok", first))
    special = {
        unit: rate(key, 0, per) for key, (unit, per) in _SPECIAL.items() if prices.get(key) is not None
    }
    return Rates(
        input=first,
        cache_read=rate("cache_read_mtok", first),
        cache_write=write,
        cache_write_1h=rate("cache_write_1h_mtok", max(write, 2 * first) if write > first else write),
        output=rate("output_mtok", 0),
        per_request=rate("requests_kcount", 0, 1000),
        special=FEES | special,
    )


def _respelt(host: Provider, model: str) -> ModelInfo | None:
    """Hosts accept `claude-sonnet-4-5` for `claude-sonnet-4.5`, and `llama3.3` for `llama-3.3`."""
    wanted = _NAME_PARTS.findall(model.lower())
    return next((info for info in host.models if _NAME_PARTS.findall(info.id.lower()) == wanted), None)


class Catalog:
    def __init__(self, providers: list[Provider]) -> None:
        self._providers = providers
        self._by_id = {provider.id: provider for provider in providers}

    def provider_id(self, name: str) -> str | None:
        """The id that a host's name for a provider stands for."""
        name = name.lower()
        name = _PROVIDER_NAMES.get(name, name)
        if name in self._by_id:
            return name
        return next(
            (p.id for p in self._providers if p.provider_match and p.provider_match.is_match(name)), None
        )

    def without_prefix(self, provider: str | None, model: str) -> tuple[str | None, str]:
        """Take `openai/` off `openai/gpt-4o`, but not off the model that Groq calls `openai/gpt-oss-20b`."""
        provider = provider and (self.provider_id(provider) or provider.lower())
        prefix, slash, rest = model.partition("/")
        if not slash or not rest:
            return provider, model
        named = _PROVIDER_NAMES.get(prefix.lower(), prefix.lower())
        if prefix == "models" or (prefix in ("converse", "invoke", "responses") and provider):
            return self.without_prefix(provider, rest)
        if provider is None and named in self._by_id:
            return self.without_prefix(named, rest)
        if named == provider and not self._lists_with_prefix(named, model, rest):
            return self.without_prefix(provider, rest)
        return provider, model

    def _lists_with_prefix(self, provider: str, model: str, rest: str) -> bool:
        listing = self.find(provider, model) if "/" not in rest else None
        return listing is not None and listing.info.id.lower() == model.lower()

    def find(self, provider: str | None, model: str) -> Listing | None:
        if "," in model or " " in model:  # the data matches loosely, and would price a list by its first name
            return None
        if model.startswith("arn:") and "application-inference-profile" not in model:
            model = model.rpartition("/")[2]
        if provider is None and _BEDROCK_ID.match(model):
            provider = "aws"
        if provider is not None:
            return self._find_at(self._by_id[provider], model) if provider in self._by_id else None
        hosts = [
            host for host in self._providers if host.model_match and host.model_match.is_match(model.lower())
        ]
        hosts += (self._by_id[maker] for maker in _MAKERS if maker in self._by_id)
        return next(filter(None, (self._find_at(host, model) for host in hosts)), None)

    def _find_at(self, host: Provider, model: str) -> Listing | None:
        info = host.find_model(model, all_providers=self._providers) or _respelt(host, model)
        return Listing(host.id, info) if info else None

    def provider_at(self, host: str) -> str | None:
        url = f"https://{host}/"
        return next((p.id for p in self._providers if re.match(p.api_pattern, url)), None)

    def lists_anywhere(self, model: str) -> bool:
        return any(provider.find_model(model) for provider in self._providers)
