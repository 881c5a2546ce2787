"""OpenAI's image, speech and transcription routes, and routes on which nothing bounds the cost."""

from earmark.errors import NoUsage
from earmark.wire import openai_chat
from earmark.wire.body import Json
from earmark.wire.demand import Demand
from earmark.wire.edits import KeyPath
from earmark.wire.format import Format
from earmark.wire.usage import Seen, Usage


def _read_unbounded(demand: Demand, body: Json, at: KeyPath) -> None:
    demand.unbounded = "nothing in a request on this route bounds its cost"


def _no_usage(seen: Seen, usage: Json) -> Usage:
    raise NoUsage("Responses on this route do not tell what the work costs.")


UNBOUNDED = Format(_read_unbounded, openai_chat.observe, _no_usage)
IMAGES = SPEECH = TRANSCRIPTION = Format(_read_unbounded, openai_chat.observe, openai_chat.read_usage)
