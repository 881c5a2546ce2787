"""What a request asks of a provider, in terms that no format owns."""

import math
from collections.abc import Hashable, Mapping, Set
from typing import Any, NamedTuple

from earmark.errors import InvalidRequest
from earmark.wire.body import Json, size_bytes
from earmark.wire.edits import REMOVE, Edits, KeyPath
from earmark.wire.usage import name

MIN_CAP = 10
MIN_THINKING_TOKENS = 1024  # Anthropic's, wherever its models are hosted
MIN_SEALED_CHARS = 512  # anything shorter may be a mere handle to what the provider stores
_STANDARD_TIERS = ("auto", "default", "standard", "standard_only", "on_demand", "unspecified")
_MIN_MEDIA_CHARS = 64  # shorter strings can be shared with the text
_FAMILIAR_FIELDS = frozenset(
    {"tools", "tool_choice", "toolConfig", "parallel_tool_calls", "thinking", "reasoning", "reasoning_effort"}
)
_FOREIGN_CAPS = frozenset(
    """maxtokens maxcompletiontokens maxoutputtokens maxnewtokens maxgenlen maxtokenstosample maxtokencount
    npredict numpredict""".split()  # noqa: SIM905
)
_FOREIGN_CHOICES = frozenset({"n", "bestof", "candidatecount", "numgenerations"})
_FOREIGN_SETTINGS = frozenset(
    {
        "generationconfig",
        "inferenceconfig",
        "additionalmodelrequestfields",
        "options",
        "parameters",
        "extrabody",
    }
)
_MAX_CAPS = 16
_MAX_DOCUMENTS = 100
_MAX_HOSTED_KINDS = 32
_MAX_CHOICES = 100_000
_HUGE = 10**15


class Cap(NamedTuple):
    path: KeyPath
    tokens: int | None  # None for 0, which some hosts read as "no limit"
    clean: bool  # written as a JSON integer


class Thinking(NamedTuple):
    """A budget for reasoning, which comes out of the cap."""

    path: KeyPath
    tokens: int
    min_tokens: int


class Document(NamedTuple):
    """An inline PDF."""

    data: str  # base64, or a `data:` URL
    cited: bool = False


class Demand:
    """The facts that a quote rests on. A format's reader fills in those that differ from these."""

    __slots__ = ("__dict__", "media", "sealed")  # these two stay out of `facts`

    plain = True  # every field is known to add no hidden prompt
    familiar = True  # every field is known to add none, or only the prompts for tools and for thinking
    hidden_tokens = 0  # known prompts, beyond the usual allowance
    outside: str | None = None  # input that is not in the request
    unmeasured: str | None = None  # input that is in the request, but whose bytes do not bound it
    most_input_tokens: int | None = None  # the provider is known to refuse more, whatever the model's window
    shortened = False  # the provider may leave some of the input out, and count only the rest
    reconfigures = False  # an item changes how the items before it are shown to the model
    unbounded: str | None = None  # what nothing bounds
    hosted_tools: tuple[str, ...] = ()  # the kinds that the provider runs, if the model chooses to use them
    previous_response_id: str | None = None
    keeps_thread = False  # it asks Anthropic to keep the conversation, for a later request to continue
    tool_references = 0
    deferred_bytes = 0  # of the tools that the model is not shown until they are loaded
    documents: tuple[Document, ...] = ()
    images = 0
    linked_images = 0  # of those, by URL or by a file's id
    audio_seconds = 0
    audio_input = False  # the input may hold audio
    media_bytes = 0  # of the body, that are not billed as text
    repeated_bytes = 0  # of the body, that the provider shows to the model once more
    cache_writes = False
    long_cache_writes = False  # kept for an hour or more, at a dearer rate
    # The size of input from which the provider may first summarise it, in a call of its own.
    compacts_from_tokens: int | None = None

    caps: tuple[Cap, ...] = ()
    cap_path: KeyPath = ()  # where a cap goes if the request has none
    two_cap_names = False  # `max_tokens` and `max_completion_tokens`
    min_cap = MIN_CAP
    thinking: tuple[Thinking, ...] = ()
    choices = 1
    prompts = 1
    extra_output_tokens = 0  # per choice, that the cap does not cover
    reasoning = False
    audio_output = False
    effort: str | None = None
    picture_quality: str | None = None

    service_tiers: tuple[str, ...] = ()
    regional = False
    other_models: tuple[str, ...] = ()  # that the provider may answer with
    routed = False  # the response names the model that is billed
    always_searches = False  # and the response does not count it
    container_gigabytes = 0  # of the largest that the provider may start, whose fee is by its memory
    refusal_nanos = 0  # the fee, if the provider blocks the request
    background = False  # the provider goes on whether or not anybody listens
    metered: tuple[str, int] | None = None  # characters or seconds, where those are billed

    def __init__(self) -> None:
        self.media: set[int] = set()  # the ids of the strings that `media_bytes` counts
        self.sealed: set[int] = set()  # the ids of the strings that are encrypted reasoning

    def facts(self) -> Hashable:
        """Equal for two requests that ask the same. It has none of their text, but for any documents."""
        return (*self.__dict__, *self.__dict__.values())

    @property
    def beyond_bytes(self) -> str | None:
        """What input only the context window bounds, for as long as no document has been read."""
        return self.outside or self.unmeasured or ("a PDF that cannot be read" if self.documents else None)

    def seal(self, data: object) -> None:
        if isinstance(data, str) and len(data) >= MIN_SEALED_CHARS:
            self.sealed.add(id(data))

    def offer(self, kind: str) -> None:
        if len(self.hosted_tools) < _MAX_HOSTED_KINDS and kind[:60] not in self.hosted_tools:
            self.hosted_tools += (kind[:60],)

    def read_document(self, data: str) -> None:
        if len(self.documents) < _MAX_DOCUMENTS:
            self.documents += (Document(data),)
        else:
            self.unmeasured = f"more than {_MAX_DOCUMENTS} PDFs"

    def cite(self, documents_before: int, source: object) -> None:
        """The source that was read last is cut into sentences, each of them wrapped and numbered."""
        if len(self.documents) == documents_before + 1:
            self.documents = (*self.documents[:-1], self.documents[-1]._replace(cited=True))
        else:
            self.repeated_bytes += 4 * size_bytes(source)

    def not_text(self, data: object) -> None:
        if isinstance(data, str) and len(data) >= _MIN_MEDIA_CHARS:
            self.media_bytes += len(data)
            self.media.add(id(data))

    def read_fields(self, body: Json, at: KeyPath, harmless: Set[str], billed: Mapping[str, str]) -> None:
        """Look at the fields that are not known to be harmless. `billed` maps folded names to true ones."""
        for key in (key for key in body if key not in harmless):
            if body[key] is not None:
                self.read_field(key)
            # Servers written in Go match keys whatever their case.
            if (meant := billed.get(str(key).casefold(), key)) != key:
                raise InvalidRequest(f"The request has the field {key!r}. Spell it {meant!r}.")
            self._read_foreign((*at, key), body[key])

    def _read_foreign(self, path: KeyPath, value: object) -> None:
        """Gateways pass a provider's own settings through, and there they outrank the format's."""
        key = str(path[-1]).replace("_", "").casefold()
        if key in _FOREIGN_CAPS:
            self.read_cap(path, value)
        elif key in _FOREIGN_CHOICES:
            self.read_choices(path, value)
        elif key in _FOREIGN_SETTINGS and isinstance(value, dict):
            for inner, item in value.items():
                self._read_foreign((*path, inner), item)

    def read_field(self, key: str) -> None:
        self.plain = False
        self.familiar &= key in _FAMILIAR_FIELDS

    def read_cap(self, path: KeyPath, value: object) -> None:
        if value is not None:
            if len(self.caps) >= _MAX_CAPS:
                raise InvalidRequest(f"The request sets more than {_MAX_CAPS} output caps. Keep one.")
            self.caps += (Cap(path, whole_number(value, path) or None, type(value) is int),)

    def read_choices(self, path: KeyPath, value: object) -> None:
        if value is not None:
            choices = whole_number(value, path)
            if choices > _MAX_CHOICES:
                raise InvalidRequest(f"{'.'.join(path)[:200]!a} must be at most {_MAX_CHOICES:,}.")
            self.choices = max(self.choices, choices)

    def read_thinking(self, path: KeyPath, value: object) -> None:
        if value is not None and (tokens := whole_number(value, path)):
            self.reasoning = True
            self.thinking += (Thinking(path, tokens, min(tokens, MIN_THINKING_TOKENS)),)
            self.min_cap = max(self.min_cap, min(tokens, MIN_THINKING_TOKENS) + 1)

    def read_tier(self, value: object) -> None:
        if isinstance(value, str) and value.lower() not in _STANDARD_TIERS:
            self.service_tiers += (name(value.lower()[:40]) or "unknown",)

    def read_cache_mark(self, mark: object) -> None:
        if mark is not None:
            ttl = mark.get("ttl") if isinstance(mark, dict) else None
            self.cache_writes = True
            self.long_cache_writes |= ttl not in (None, "5m", "30m")

    def cap(self) -> int | None:
        """The largest of the request's caps, since the provider may obey any one of them."""
        largest = 0
        for cap in self.caps:
            if cap.tokens is None:
                return None
            if cap.tokens > largest:
                largest = cap.tokens
        return largest or None

    def cap_edits(self, tokens: int | None, required: KeyPath | None) -> Edits:
        """Hold every cap to `tokens`, and see that there is one at `required`."""
        if tokens is None and (tokens := self.cap()) is None:
            return ()
        edits: list[tuple[KeyPath, Any]] = []
        for cap in self.caps:
            wanted = min(cap.tokens or tokens, tokens)
            if required and cap.path[-1] != required[-1]:
                edits.append((cap.path, REMOVE))
            elif wanted != cap.tokens or not cap.clean:
                edits.append((cap.path, wanted))
        if required and all(cap.path != required for cap in self.caps):
            edits.append((required, tokens))
        if edits:
            # A quarter is kept for the answer, which would otherwise be empty and billed all the same.
            edits += [
                (budget.path, max(tokens * 3 // 4, budget.min_tokens))
                for budget in self.thinking
                if budget.tokens >= tokens
            ]
        return tuple(edits)


def whole_number(value: object, path: KeyPath) -> int:
    """A count as the most lenient provider would read it, rounded up."""
    if type(value) is int and 0 <= value <= _HUGE:
        return value
    number = value
    if isinstance(value, str) and len(value) <= 40:
        try:
            number = float(value)
        except ValueError:
            number = None
    if isinstance(number, int | float) and not isinstance(number, bool) and number >= 0:  # not NaN
        return math.ceil(min(number, _HUGE))
    raise InvalidRequest(f"{'.'.join(path)[:200]!a} must be a whole number of zero or more.")


def folded(*names: str) -> dict[str, str]:
    return {key.casefold(): key for key in names}


def items(value: Any) -> list[Any] | tuple[Any, ...]:
    """A list, where providers also accept one item alone."""
    if isinstance(value, list | tuple):
        return value
    return () if value is None else (value,)
