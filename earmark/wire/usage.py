"""What a provider says that a call used."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple

from earmark.errors import NoUsage
from earmark.money import to_nanos
from earmark.wire.body import Json

NOTHING: Json = {}
_MAX_COUNT = 10**12
_MAX_NAME_CHARS = 512
_MAX_OPEN_CHOICES = 1024
_MAX_QUERIES = 1024
_MAX_DOLLARS = 10**6


class StatedCost(NamedTuple):
    """What a response says was billed. It is believed only of a provider that is known to use the field."""

    field: str
    nanos: int
    is_fee_only: bool = False  # the tokens were billed elsewhere, and it does not say for how much


@dataclass(frozen=True, slots=True, kw_only=True)
class Usage:
    """Billed tokens. Input includes cache reads and writes; output includes reasoning."""

    input_tokens: int = 0
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0
    output_tokens: int = 0
    model: str | None = None
    finish_reason: str | None = None
    response_id: str | None = None
    service_tier: str | None = None
    # Counts with a rate of their own, such as `cache_write_1h_tokens` or `web_searches`.
    details: Mapping[str, int] = field(default_factory=dict, hash=False)
    # The shares of the counts above that were billed as calls of their own, perhaps to another model.
    parts: tuple["Usage", ...] = ()
    stated_cost: StatedCost | None = None


class MissingUsage(NoUsage):
    """A response has no final usage. What it did tell may still decide the charge."""

    response_id: str | None = None
    error = ""


class Seen:
    """What a response has told so far, event by event."""

    usage: Json | None = None  # the provider's own object
    final = False  # whether `usage` covers the whole answer
    current = False  # whether no output has come after `usage`
    model: str | None = None
    finish_reason: str | None = None
    response_id: str | None = None
    service_tier: str | None = None
    output_bytes = 0
    output_events = 0
    answered = False  # a whole response has an answer in it
    error: object = None  # what a response has in place of an answer
    queries: frozenset[object] = frozenset()  # digests of the searches that were run

    def __init__(self) -> None:
        self.details: dict[str, int] = {}
        self.open_choices: set[int] = set()

    def output(self, text: object) -> None:
        if text and isinstance(text, str):
            self.output_bytes += len(text) if text.isascii() else len(text.encode(errors="replace"))
            self.output_events += 1

    def choice(self, index: object, finish_reason: object) -> None:
        """Note that one choice of the answer has ended, or goes on."""
        index = index if isinstance(index, int) else 0
        if finish_reason:
            self.finish_reason = name(finish_reason)
            self.open_choices.discard(index)
        elif len(self.open_choices) < _MAX_OPEN_CHOICES:
            self.open_choices.add(index)

    def searched(self, queries: list[Any] | tuple[Any, ...]) -> None:
        """Note the distinct queries. The first release's Envoy filter writes each as "-"."""
        told = [(at, query) for at, query in enumerate(queries) if isinstance(query, str) and query.strip()]
        if len(self.queries) < _MAX_QUERIES:
            self.queries |= {(at,) if query == "-" else hash(query) for at, query in told}

    def total(
        self,
        input_tokens: int,
        cache_read_tokens: int,
        cache_write_tokens: int,
        output_tokens: int,
        details: Mapping[str, int] = NOTHING,
        parts: tuple[Usage, ...] = (),
    ) -> Usage:
        told = self.usage or NOTHING
        return Usage(
            input_tokens=input_tokens,
            cache_read_tokens=cache_read_tokens,
            cache_write_tokens=cache_write_tokens,
            output_tokens=output_tokens,
            model=self.model,
            finish_reason=self.finish_reason,
            response_id=self.response_id,
            service_tier=self.service_tier,
            details={unit: n for unit, n in {**self.details, **details}.items() if n}
            if details or self.details
            else {},
            parts=parts,
            stated_cost=stated_cost(told) if "cost" in told or "cost_in_usd_ticks" in told else None,
        )


def stated_cost(usage: Json) -> StatedCost | None:
    """The cost in a usage object, in any of the forms in which providers state one."""
    if (nanos := _nanos(usage.get("cost_in_usd_ticks"), -10)) is not None:
        return StatedCost("cost_in_usd_ticks", nanos)
    if (nanos := _nanos(section(usage.get("cost")).get("total_cost"))) is not None:
        return StatedCost("total_cost", nanos)
    if (nanos := _nanos(usage.get("cost"))) is None:
        return None
    # With a key that the user brought, the cost is only the gateway's fee, and the rest is billed upstream.
    upstream = _nanos(section(usage.get("cost_details")).get("upstream_inference_cost")) or 0
    if usage.get("is_byok") or (usage.get("is_byok") is None and upstream > nanos):
        return StatedCost("cost", nanos + upstream, is_fee_only=not upstream)
    return StatedCost("cost", nanos)


def _nanos(value: Any, exponent: int = 0) -> int | None:
    if type(value) not in (int, float) or not 0 <= value <= _MAX_DOLLARS * 10**-exponent:
        return None
    return to_nanos(round(Decimal(repr(value)).scaleb(exponent), 12))  # a float's last digits are noise


def count(value: object) -> int:
    """A count from a response. One that makes no sense spoils the usage, rather than lower the cost."""
    if value is None:
        return 0
    if type(value) is int and 0 <= value <= _MAX_COUNT:
        return value
    if isinstance(value, float) and 0 <= value <= _MAX_COUNT:
        return int(-(-value // 1))
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) <= 12:
        return int(value)
    raise NoUsage("The response's usage holds a count that is not a whole number of zero or more.")


def name(value: object) -> str | None:
    """An id or a label from a response, safe to store."""
    if type(value) is not str and isinstance(value, Enum):
        value = value.value
    if isinstance(value, str) and 0 < len(value) <= _MAX_NAME_CHARS and value.isprintable():
        return value
    return None


def section(value: Any) -> Json:
    """An object, or an empty one in place of anything else."""
    return value if isinstance(value, dict) else NOTHING


def sections(value: Any) -> list[Json]:
    """The objects of a list."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list | tuple) else []
