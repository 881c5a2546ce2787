"""Reads a request as its provider would, and rejects what its provider would."""

import re
from dataclasses import dataclass
from typing import Any

from earmark.demo.provider.tariff import TARIFFS, Tariff

Json = dict[str, Any]

_ROUTES = [
    (re.compile(pattern), api)
    for pattern, api in [
        (r"/chat/completions$", "openai-chat"),
        (r"/completions$", "openai-completions"),
        (r"/responses$", "openai-responses"),
        (r"/embeddings$", "openai-embeddings"),
        (r"/messages$", "anthropic-messages"),
        (r"/models/(?P<model>[^/:]+):(?:generateContent|(?P<stream>streamGenerateContent))$", "gemini"),
        (r"/model/(?P<model>.+)/converse(?P<stream>-stream)?$", "bedrock-converse"),
    ]
]
_INPUT_FIELDS = {
    "openai-completions": "prompt",
    "openai-responses": "input",
    "openai-embeddings": "input",
    "gemini": "contents",
}
_OTHER_INPUT_FIELDS = ("system", "systemInstruction", "instructions", "tools", "toolConfig")


class Rejected(Exception):
    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True, slots=True)
class Route:
    api: str
    model: str | None
    stream: bool


@dataclass(frozen=True, slots=True)
class Order:
    api: str
    model: str
    tariff: Tariff
    input_tokens: int
    cap: int | None
    choices: int
    stream: bool
    usage_asked: bool  # OpenAI's streams leave the usage out otherwise


def find_route(path: str) -> Route | None:
    for pattern, api in _ROUTES:
        if match := pattern.search(path):
            parts = match.groupdict()
            return Route(api, parts.get("model"), bool(parts.get("stream")))
    return None


def read_order(route: Route, body: Any) -> Order:
    if not isinstance(body, dict):
        raise Rejected("The body must be a JSON object.")
    model = route.model or body.get("model")
    if not isinstance(model, str):
        raise Rejected("You must provide a model.")
    if (tariff := TARIFFS.get(model)) is None:
        raise Rejected(f"The model '{model}' does not exist.", 404)
    field = _INPUT_FIELDS.get(route.api, "messages")
    if body.get(field) in (None, []):
        raise Rejected(f"'{field}' must not be empty.")
    cap, choices = _output(route.api, body, tariff)
    if cap is not None and cap > tariff.max_output_tokens:
        raise Rejected(f"The cap {cap} is above this model's {tariff.max_output_tokens} output tokens.")
    stream = route.stream or body.get("stream") is True
    if body.get("stream_options") and not stream:
        raise Rejected("'stream_options' is allowed only when 'stream' is true.")
    size = sum(_text_bytes(body.get(name)) for name in (field, *_OTHER_INPUT_FIELDS))
    usage_asked = _section(body, "stream_options").get("include_usage") is True
    return Order(route.api, model, tariff, size // 4 + 1, cap, choices, stream, usage_asked)


def _output(api: str, body: Json, tariff: Tariff) -> tuple[int | None, int]:
    """The cap on each choice, and the number of choices."""
    match api:
        case "openai-chat":
            if tariff.reasons and body.get("max_tokens") is not None:
                raise Rejected("This model takes 'max_completion_tokens', not 'max_tokens'.")
            # Hosts differ on which of two caps wins, so the dearer one does.
            caps = [_count(body, "max_tokens"), _count(body, "max_completion_tokens")]
            return max(filter(None, caps), default=None), _count(body, "n", most=128) or 1
        case "openai-completions":
            prompts = body["prompt"]
            batch = len(prompts) if isinstance(prompts, list) and not isinstance(prompts[0], int) else 1
            choices = max(_count(body, "n", most=128) or 1, _count(body, "best_of", most=20) or 1)
            return _count(body, "max_tokens") if "max_tokens" in body else 16, choices * batch
        case "openai-responses":
            return _count(body, "max_output_tokens", least=16), 1
        case "anthropic-messages":
            if (cap := _count(body, "max_tokens")) is None:
                raise Rejected("'max_tokens' is required.")
            _count(_section(body, "thinking"), "budget_tokens", least=1024, most=cap - 1)
            return cap, 1
        case "gemini":
            # Google's JSON takes either spelling of a name, and a number in a string.
            config = {
                name.replace("_", "").lower(): int(value) if str(value).isdecimal() else value
                for name, value in _section(body, "generationConfig", "generation_config").items()
            }
            return _count(config, "maxoutputtokens"), _count(config, "candidatecount", most=8) or 1
        case "bedrock-converse":
            return _count(_section(body, "inferenceConfig"), "maxTokens"), 1
    return None, 1


def _section(body: Json, *names: str) -> Json:
    section: Any = next((body[name] for name in names if body.get(name) is not None), {})
    if not isinstance(section, dict):
        raise Rejected(f"'{names[0]}' must be an object.")
    return section


def _count(section: Json, name: str, least: int = 1, most: int = 2**31) -> int | None:
    value = section.get(name)
    if value is None:
        return None
    if type(value) not in (int, float) or value != int(value) or not least <= value <= most:
        raise Rejected(f"'{name}' must be an integer from {least} to {most}, not {value!r}.")
    return int(value)


def _text_bytes(value: Any) -> int:
    if isinstance(value, str):
        return 340 if value.startswith("data:") else len(value.encode())  # a small image is 85 tokens
    if isinstance(value, dict):
        return sum(map(_text_bytes, value.values()))
    if isinstance(value, list):
        return sum(map(_text_bytes, value))
    return 4 if isinstance(value, int) else 0
