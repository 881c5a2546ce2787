"""OpenAI's Chat Completions, the older Completions, and the many hosts that speak them."""

from earmark.errors import NoUsage
from earmark.wire.body import Json, size_bytes
from earmark.wire.content import read_content, read_messages
from earmark.wire.demand import Demand, folded, items
from earmark.wire.edits import KeyPath
from earmark.wire.format import Format
from earmark.wire.schemas import growth_bytes
from earmark.wire.tools import count_repeated_tools, read_tools
from earmark.wire.usage import Seen, Usage, count, name, section, sections

_SIMPLE = frozenset(
    """model messages max_tokens max_completion_tokens stream stream_options temperature top_p top_k stop seed
    user presence_penalty frequency_penalty logit_bias logprobs top_logprobs metadata store safety_identifier
    prompt_cache_key timeout extra_headers""".split()  # noqa: SIM905
)
_HARMLESS = _SIMPLE | {"n", "best_of", "service_tier", "prompt", "echo", "extra_body", "prompt_cache_options"}
_HARMLESS |= {"provider", "usage"}  # OpenRouter's
_BILLED = folded(
    *("model", "models", "messages", "prompt", "max_tokens", "max_completion_tokens", "n", "best_of"),
    *("tools", "service_tier", "stream", "stream_options"),
)
# Options with which the provider searches, or calls more models, on its own.
_PROVIDER_WORK = (
    *("web_search_options", "search_parameters", "search_settings", "enable_search", "plugins"),
    *("data_sources", "compound_custom", "mcp_servers", "connectors", "agent_id"),
)
# Options with which the provider cuts a prompt that is too long, or chooses what to show of it.
_SHORTENING = ("truncation", "truncate_prompt_tokens", "prompt_truncate_len", "transforms", "plugins")
_COUNTS = frozenset({"prompt_tokens", "completion_tokens", "input_tokens", "output_tokens", "total_tokens"})
_XAI_TOOLS = {
    "web_search_calls": "web_searches",
    "x_search_calls": "x_searches",
    "code_interpreter_calls": "code_runs",
    "file_search_calls": "file_searches",
    "document_search_calls": "document_searches",
}


def _read_chat_request(demand: Demand, body: Json, at: KeyPath) -> None:
    demand.two_cap_names = True
    _read_request(demand, body, at)


def _read_request(demand: Demand, body: Json, at: KeyPath) -> None:
    read_messages(demand, body.get("messages"))
    demand.read_cap((*at, "max_tokens"), body.get("max_tokens"))
    if "max_completion_tokens" in body:
        demand.read_cap((*at, "max_completion_tokens"), body["max_completion_tokens"])
    if not _SIMPLE.issuperset(body):
        demand.read_fields(body, at, _HARMLESS, _BILLED)
        _read_output_options(demand, body, at)
        read_options(demand, body, at)


def _read_output_options(demand: Demand, body: Json, at: KeyPath) -> None:
    for key in ("n", "best_of"):
        demand.read_choices((*at, key), body.get(key))
    prompt = body.get("prompt")
    if isinstance(prompt, list | tuple) and prompt and not isinstance(prompt[0], int):
        demand.prompts = max(demand.prompts, len(prompt))
    if body.get("prediction"):  # rejected tokens are billed as output
        demand.extra_output_tokens += size_bytes(body["prediction"])
    modalities = [str(modality).lower() for modality in items(body.get("modalities"))]
    demand.audio_output |= "audio" in modalities or bool(body.get("audio"))
    demand.always_searches |= body.get("web_search_options") is not None


def read_options(demand: Demand, body: Json, at: KeyPath) -> None:
    """The options that gateways accept in Chat Completions, Responses and Messages alike."""
    read_tools(demand, body.get("tools"))
    read_tools(demand, body.get("functions"))
    read_content(demand, body.get("system"))
    count_repeated_tools(demand, body.get("tools"))
    for key in ("response_format", "text", "output_config", "output_format"):
        demand.repeated_bytes += growth_bytes(body.get(key))
    demand.read_tier(body.get("service_tier"))
    demand.read_tier(body.get("speed"))
    demand.regional |= body.get("inference_geo") not in (None, "global")
    demand.read_cache_mark(body.get("cache_control"))
    demand.long_cache_writes |= section(body.get("prompt_cache_options")).get("ttl") not in (None, "30m")
    for point in sections(body.get("cache_control_injection_points")):
        demand.read_cache_mark(point.get("control") or {})

    thinking, reasoning = section(body.get("thinking")), section(body.get("reasoning"))
    effort = body.get("reasoning_effort") or reasoning.get("effort")
    demand.reasoning |= effort not in (None, "none") or thinking.get("type") in ("enabled", "adaptive")
    demand.reasoning |= reasoning.get("enabled") is True
    demand.effort = name(effort) or demand.effort
    if thinking.get("type") != "disabled":
        demand.read_thinking((*at, "thinking", "budget_tokens"), thinking.get("budget_tokens"))
    demand.read_thinking((*at, "reasoning", "max_tokens"), reasoning.get("max_tokens"))

    demand.other_models += tuple(str(model) for model in items(body.get("models")))
    demand.routed |= bool(demand.other_models)
    demand.shortened |= any(body.get(key) not in (None, "disabled", []) for key in _SHORTENING)
    if body.get("preset"):
        demand.shortened = True
        demand.unbounded = "a preset can add tools and change the model"
    for key in _PROVIDER_WORK:
        if body.get(key) not in (None, False, [], ()):
            demand.unbounded = f"the provider does work of its own for {key!r}"


def observe(seen: Seen, event: Json) -> None:
    if seen.model is None or seen.response_id is None:
        seen.model, seen.response_id = name(event.get("model")), name(event.get("id"))
    if tier := event.get("service_tier"):
        seen.service_tier = name(tier)
    usage = event.get("usage") or section(event.get("x_groq")).get("usage")
    choices = sections(event.get("choices"))
    for choice in choices:
        usage = usage or choice.get("usage")
        if isinstance(message := choice.get("message"), dict):
            seen.answered |= bool(message.get("content") or message.get("tool_calls"))
        before, finish_reason = seen.output_events, choice.get("finish_reason")
        if "delta" in choice or "text" in choice:
            _observe_output(seen, choice, section(choice.get("delta")))
        if finish_reason or seen.output_events > before:
            seen.choice(choice.get("index"), finish_reason)
    if isinstance(usage, dict) and usage:
        # Some hosts put a running count in every chunk. The last one comes with or after the end.
        seen.usage = usage
        ended = seen.finish_reason is not None and not seen.open_choices
        seen.final = ended or (not choices and bool("choices" not in event or usage.get("completion_tokens")))
    elif seen.open_choices:
        seen.final = False


def _observe_output(seen: Seen, choice: Json, delta: Json) -> None:
    seen.output(choice.get("text"))
    for key, value in delta.items():
        if key == "tool_calls":
            for call in sections(value):
                seen.output(section(call.get("function")).get("arguments"))
        elif key != "role":
            seen.output(value)


def read_usage(seen: Seen, usage: Json) -> Usage:
    """Read Chat Completions' names or the Responses API's: hosts and gateways mix them."""
    prompt = usage["prompt_tokens"] if "prompt_tokens" in usage else usage.get("input_tokens")
    completion = usage["completion_tokens"] if "completion_tokens" in usage else usage.get("output_tokens")
    if (total := usage.get("total_tokens")) is None:
        if prompt is None and "cost_in_usd_ticks" in usage:  # all that xAI tells of a picture
            return seen.total(0, 0, 0, 0, {"uncounted": 1})
        if prompt is None:
            raise NoUsage("The response's usage has no token counts.")
        if completion is None and seen.finish_reason:
            raise NoUsage("The response's usage has no output tokens.")
    total, output_tokens = count(total), count(completion)
    input_tokens = max(total - output_tokens, 0) if prompt is None else count(prompt)
    # Gemini's and xAI's compatible endpoints count reasoning only in the total.
    output_tokens = max(output_tokens, total - input_tokens)
    if _COUNTS.issuperset(usage):
        return seen.total(input_tokens, 0, 0, output_tokens)

    inputs = section(usage.get("prompt_tokens_details") or usage.get("input_tokens_details"))
    outputs = section(usage.get("completion_tokens_details") or usage.get("output_tokens_details"))
    read = (
        inputs.get("cached_tokens")
        or usage.get("prompt_cache_hit_tokens")  # DeepSeek
        or usage.get("num_cached_tokens")  # Mistral
        or usage.get("cached_tokens")  # Moonshot, Together
        or usage.get("cache_read_input_tokens")
    )
    written = (
        inputs.get("cache_write_tokens")
        or inputs.get("cache_creation_tokens")  # LiteLLM
        or inputs.get("cache_creation_input_tokens")  # Alibaba
        or usage.get("cache_creation_input_tokens")
    )
    tools = section(usage.get("server_tool_use_details") or usage.get("server_tool_use"))
    seen.service_tier = "fast" if usage.get("speed") == "fast" else seen.service_tier
    has_details = tools or any(inputs.values()) or any(outputs.values())
    details = _details(inputs, outputs, tools) if has_details else {}
    if usage.get("inference_geo") == "us":
        details["regional"] = 1
    if uses := section(usage.get("server_side_tool_usage_details")):  # xAI bills those that succeeded
        details |= {unit: count(uses.get(key)) for key, unit in _XAI_TOOLS.items()} | {"code_sessions": 0}
    if seconds := usage.get("prompt_audio_seconds"):  # Mistral
        details["seconds"] = count(seconds)
    return seen.total(input_tokens, count(read), count(written), output_tokens, details)


def _details(inputs: Json, outputs: Json, tools: Json) -> dict[str, int]:
    lifetimes = section(
        inputs.get("cache_creation_token_details") or inputs.get("cache_write_tokens_details")
    )
    found = {
        "input_audio_tokens": inputs.get("audio_tokens"),
        "input_image_tokens": inputs.get("image_tokens"),
        "output_audio_tokens": outputs.get("audio_tokens"),
        "output_image_tokens": outputs.get("image_tokens"),
        "reasoning_tokens": outputs.get("reasoning_tokens"),
        "cache_write_5m_tokens": lifetimes.get("ephemeral_5m_input_tokens")
        or lifetimes.get("ttl_30m_tokens"),
        "cache_write_1h_tokens": lifetimes.get("ephemeral_1h_input_tokens")
        or lifetimes.get("ttl_12h_tokens"),
        "web_searches": tools.get("web_search_requests") or inputs.get("web_search_requests"),
    }
    return {unit: count(value) for unit, value in found.items() if value}


def _read_embeddings_request(demand: Demand, body: Json, at: KeyPath) -> None:
    demand.plain &= body.keys() <= {"model", "input", "dimensions", "encoding_format", "user"}
    inputs = items(body.get("input"))
    for item in inputs:
        if isinstance(item, dict):
            read_content(demand, item.get("content", item))


COMPLETIONS = Format(_read_request, observe, read_usage, ("max_tokens",), usage_on_request=True)


def _observe_embeddings(seen: Seen, event: Json) -> None:
    observe(seen, event)
    seen.answered = bool(event.get("data"))


CHAT = COMPLETIONS._replace(read_request=_read_chat_request, conversation_key="messages")
EMBEDDINGS = Format(_read_embeddings_request, _observe_embeddings, read_usage)
