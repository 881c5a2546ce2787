"""A request as LiteLLM's hooks see it, before it is translated for a provider."""

import re
from collections.abc import Mapping
from typing import Any

import litellm
from litellm.types.utils import all_litellm_params

from earmark.plugin.deployments import Deployment
from earmark.wire import Edits, apply_edits

_APIS = {
    "acompletion": "openai-chat",
    "atext_completion": "openai-completions",
    "aresponses": "openai-responses",
    "acompact_responses": "openai-compaction",
    "aembedding": "openai-embeddings",
    "anthropic_messages": "anthropic-messages",
    "agenerate_content": "gemini",
    "agenerate_content_stream": "gemini",
    "aimage_generation": "openai-images",
    "aimage_edit": "openai-images",
    "aspeech": "openai-speech",
    "atranscription": "openai-transcription",
}
# Calls that only read, store or undo something. Any other that is not above has no bound.
_FREE = re.compile(
    r"(?:^a?|_)(?:get|list|retrieve|delete|cancel|status|content|moderation|count_tokens)(?:_|$)"
    r"|^a(?:create_file|upload_container_file|create_skill)$"
)
_TEXT_APIS = frozenset(
    {"openai-chat", "openai-completions", "openai-responses", "openai-compaction", "anthropic-messages", "gemini"}
)
_OPENAI_HOSTS = frozenset({"openai", "text-completion-openai", "azure"})
_OTHER_READABLE = frozenset(
    {"anthropic", "gemini", "groq", "mistral", "deepseek", "openrouter", "xai", "together_ai", "hosted_vllm"}
)
_BOOKKEEPING = frozenset({*all_litellm_params, "extra_headers", "timeout", "secret_fields", "client"})
_PRIVATE_PREFIXES = ("_", "litellm_", "aws_", "vertex_", "azure_")
# What a translation can add to a request, and to each message or tool: other names and more nesting.
_TRANSLATION_BYTES, _TRANSLATION_BYTES_EACH = 256, 32


def api_of(call_type: str) -> str | None:
    """The format of one of LiteLLM's calls, or None if it costs nothing."""
    return _APIS.get(call_type) or (None if _FREE.search(call_type) else "unbounded")


def is_readable(deployment: Deployment, api: str) -> bool:
    """Whether the call is sure to leave through httpx, unsigned, in a format that earmark reads."""
    provider = deployment.provider
    if api == "openai-embeddings":
        return provider in _OPENAI_HOSTS
    if api not in _TEXT_APIS or (api == "anthropic-messages" and _uses_rust()):
        return False
    if provider == "vertex_ai":
        return deployment.name.startswith(("gemini", "claude"))
    return provider in _OPENAI_HOSTS or provider in _OTHER_READABLE


def _uses_rust() -> bool:
    from litellm.rust_bridge.configuration import rust_enabled

    return bool(rust_enabled())


def body_of(params: Mapping[str, Any], api: str) -> dict[str, Any]:
    """The part of a call's arguments that is meant for the provider."""
    if api == "unbounded":
        return {}
    body = {
        key: value
        for key, value in params.items()
        if value is not None and key not in _BOOKKEEPING and not key.startswith(_PRIVATE_PREFIXES)
    }
    if api == "gemini" and "config" in body:
        body["generationConfig"] = body.pop("config")
    if api in _TEXT_APIS:
        parts = sum(len(value) for value in body.values() if isinstance(value, list))
        body["metadata"] = "0" * (_TRANSLATION_BYTES + parts * _TRANSLATION_BYTES_EACH)
    return body


def edited(params: Mapping[str, Any], edits: Edits) -> dict[str, Any]:
    """The arguments with a hold's cap in them, where LiteLLM will not drop it."""
    edits = tuple(edit for edit in edits if "stream_options" not in edit[0])  # set as the request leaves
    if "config" in params:
        edits = tuple((("config", *at[1:]) if at[0] == "generationConfig" else at, to) for at, to in edits)
    result = apply_edits(params, edits)
    if isinstance(dropped := result.get("additional_drop_params"), list):
        result["additional_drop_params"] = [name for name in dropped if "tokens" not in str(name).lower()]
    return result


def is_mocked(params: Mapping[str, Any]) -> bool:
    return bool(params.get("mock_response") or params.get("mock_tool_calls") or litellm.network_mock)
