"""OpenAI's image, speech and transcription routes, and routes on which nothing bounds the cost."""

import base64
import re

from earmark.errors import NoUsage
from earmark.wire import openai_chat
from earmark.wire.body import Json
from earmark.wire.demand import Demand, items, whole_number
from earmark.wire.edits import KeyPath
from earmark.wire.format import Format
from earmark.wire.media import audio_seconds
from earmark.wire.usage import Seen, Usage, count, section

# The tokens of one picture at its dearest size, by quality. "auto" can be "high".
_PICTURE_TOKENS = (
    (r"gpt-image-1(?:\.5|-mini)?|chatgpt-image-latest", {"low": 408, "medium": 1584, "high": 6240}),
    (r"gpt-image-2", {"low": 659, "medium": 5930, "high": 23_719}),
)
_PARTIAL_PICTURE_TOKENS = 100
_PLANNING_TOKENS = 1024  # text that some models write before they draw


def picture_tokens(model: str, quality: str) -> int | None:
    """The most output tokens for one picture, where its maker publishes them."""
    for pattern, tokens in _PICTURE_TOKENS:
        if re.fullmatch(rf"(?:{pattern})(?:-20[\d-]+)?", model) and quality in (*tokens, "auto"):
            return tokens.get(quality, tokens["high"]) + _PLANNING_TOKENS
    return None


def _read_images_request(demand: Demand, body: Json, at: KeyPath) -> None:
    demand.plain = False
    demand.read_choices((*at, "n"), body.get("n"))
    if body.get("quality") or not at:
        demand.picture_quality = str(body.get("quality") or "auto")
    partial = whole_number(body.get("partial_images") or 0, (*at, "partial_images"))
    demand.extra_output_tokens += partial * _PARTIAL_PICTURE_TOKENS
    for key in ("image", "images", "image[]", "mask"):
        for image in items(body.get(key)):
            demand.images += 1
            demand.not_text(section(image).get("image_url", image))
    if not at and "prompt" not in body:
        demand.unbounded = "the request is an upload that earmark does not read"
    if body.get("frame_count") or body.get("svg"):
        demand.unbounded = "nothing in the request bounds an animation or a drawing"


def _read_image_usage(seen: Seen, usage: Json) -> Usage:
    if "output_tokens_details" not in usage:
        seen.details["output_image_tokens"] = count(usage.get("output_tokens"))
    return openai_chat.read_usage(seen, usage)


def _read_speech_request(demand: Demand, body: Json, at: KeyPath) -> None:
    text = str(body.get("input") or "")
    characters = len(text.encode("utf-16-le", errors="surrogatepass")) // 2
    demand.metered = ("characters", max(characters, demand.metered[1] if demand.metered else 0))
    if not characters and not at:
        demand.unbounded = "the request has no 'input' to count"


def _read_transcription_request(demand: Demand, body: Json, at: KeyPath) -> None:
    if at and "file" not in body:
        return
    file = body.get("file")
    # The SDK also takes (name, content, type). Bytes have become base64 by now.
    data = file[1] if isinstance(file, list | tuple) and len(file) > 1 else file
    demand.not_text(data)
    try:
        seconds = audio_seconds(base64.b64decode(data[:64]), len(data) * 3 // 4)  # type: ignore[arg-type,index]
    except (ValueError, TypeError, KeyError):
        seconds = None
    if seconds is None or at:
        demand.unbounded = "the recording's length cannot be read from the request"
    else:
        demand.metered = ("seconds", seconds)


def _observe_transcription(seen: Seen, event: Json) -> None:
    usage = section(event.get("usage"))
    if not usage and "duration" in event:  # `verbose_json`
        usage = {"seconds": event["duration"]}
    if usage:
        seen.usage, seen.final = usage, True


def _read_transcription_usage(seen: Seen, usage: Json) -> Usage:
    if "seconds" in usage:
        return seen.total(0, 0, 0, 0, {"seconds": count(usage["seconds"])})
    seen.details["input_audio_tokens"] = count(section(usage.get("input_token_details")).get("audio_tokens"))
    return openai_chat.read_usage(seen, usage)


def _read_unbounded_request(demand: Demand, body: Json, at: KeyPath) -> None:
    demand.unbounded = "nothing in a request on this route bounds its cost"


def _no_usage(seen: Seen, usage: Json) -> Usage:
    raise NoUsage("Responses on this route do not tell what the work costs.")


IMAGES = Format(_read_images_request, openai_chat.observe, _read_image_usage)
SPEECH = Format(_read_speech_request, openai_chat.observe, openai_chat.read_usage)
TRANSCRIPTION = Format(_read_transcription_request, _observe_transcription, _read_transcription_usage)
UNBOUNDED = Format(_read_unbounded_request, openai_chat.observe, _no_usage)
