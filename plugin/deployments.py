"""What LiteLLM's router knows of a model: its provider, its own price, and where a name leads."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import litellm
from litellm.exceptions import BadRequestError

from earmark.plugin import internals
from earmark.pricing import Target, deployment_price

# These prefixes name a format that many hosts speak, so the host decides whose prices apply.
_FORMATS = frozenset({"openai", "text-completion-openai", "custom_openai", "aiohttp_openai"})
_NOTHING: Mapping[str, Any] = {}
_MAX_KNOWN = 4096


class Deployment(NamedTuple):
    provider: str  # LiteLLM's name for it
    name: str  # the model, without the provider's prefix
    target: Target
    model_id: str | None = None  # what Bedrock is sent in place of the name

    def serves(self, model: str) -> bool:
        """Whether a request that names this model to the provider is this deployment's."""
        return model in (self.name, self.model_id) or self.name.endswith(f"/{model}")


_known: dict[object, tuple[object, Deployment]] = {}  # by the router's id


def deployment_of(params: Mapping[str, Any], api: str) -> Deployment:
    """The deployment of a call's arguments. A client can write in those, so prices come from the router."""
    if api == "search":  # the router sets this one itself
        provider = str(params.get("search_provider") or "")
        return Deployment(provider, api, Target(provider or None, api))
    provider, name = _split(str(params.get("model") or ""), params.get("custom_llm_provider") or None)
    info = params.get("model_info")
    if (
        isinstance(info, dict)
        and isinstance(info.get("id"), str)
        and (entry := internals.entry_with_id(info["id"]))
    ):
        listed = from_entry(entry)
        if (listed.provider, listed.name) == (provider, name):
            return listed
        if listed.provider == provider and "*" in listed.name:
            return Deployment(provider, name, listed.target._replace(model=name, alias=None))
    return Deployment(provider, name, Target(_pricing_provider(provider), name))


def deployment_named(name: str, team_id: str | None) -> Deployment | None:
    """The first deployment that the router has for a public name."""
    if not (entries := internals.entries_named(name, team_id)):
        return None
    found = from_entry(entries[0])
    return found._replace(target=found.target._replace(alias=name))


def from_entry(entry: internals.Entry) -> Deployment:
    alias, params, info = entry["model_name"], entry["litellm_params"], entry.get("model_info") or _NOTHING
    # The router can change an entry in place, so a known one is compared with a copy.
    known = _known.get(info.get("id"))
    if known is None or known[0] != (alias, params, info):
        if len(_known) >= _MAX_KNOWN:
            _known.clear()
        known = _known[info.get("id")] = (alias, {**params}, {**info}), _read_entry(alias, params, info)
    return known[1]


def _read_entry(alias: str, params: Mapping[str, Any], info: Mapping[str, Any]) -> Deployment:
    provider, name = _split(params["model"], params.get("custom_llm_provider"))
    model = info.get("base_model") or params.get("base_model") or name.removeprefix("responses/")
    host = urlsplit(params["api_base"]).hostname if params.get("api_base") else None
    has_no_output = info.get("mode") in ("embedding", "rerank") or "embed" in name
    price = deployment_price(_settings({**info, **params}), has_no_output=has_no_output)
    target = Target(_pricing_provider(provider), model, alias, price, host)
    return Deployment(provider, name, target, params.get("model_id"))


def _pricing_provider(provider: str) -> str | None:
    return None if provider in _FORMATS else provider or None


@lru_cache(maxsize=1024)
def _split(model: str, provider: str | None) -> tuple[str, str]:
    prefix, _, rest = model.partition("/")
    if rest and (prefix == provider or (provider is None and prefix in litellm.provider_list)):
        return prefix, rest
    if provider is None:
        try:
            model, provider, _, _ = litellm.get_llm_provider(model)
        except BadRequestError:
            provider = ""
    return provider or "", model


def _settings(given: Mapping[str, Any]) -> dict[str, float | str]:
    about_price = (key for key in given if "_cost" in key or key in ("max_input_tokens", "max_output_tokens"))
    return {key: given[key] for key in about_price if isinstance(given[key], int | float | str)}
