"""Rates as integers, and the arithmetic of a cost."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple

from earmark.wire import Usage

# A rate is in femto-dollars a unit, so that $0.000001 per million tokens is still a whole number.
FEMTOS_PER_NANO = 10**6


def femtos(dollars: Decimal, per: int) -> int:
    return int((dollars.scaleb(15) / per).to_integral_value(ROUND_CEILING))


class Rates(NamedTuple):
    """What one of each unit costs, for one model, service tier and size of input."""

    input: int
    cache_read: int
    cache_write: int
    cache_write_1h: int
    output: int
    per_request: int
    # By the names of `Usage.details`, where the rate differs from that of text.
    special: Mapping[str, int]

    def scaled(self, percent: int) -> "Rates":
        def scale(rate: int) -> int:
            return -(-rate * percent // 100)

        special = {
            unit: scale(rate) if unit.endswith("_tokens") else rate for unit, rate in self.special.items()
        }
        first, read, write, write_1h, output = map(scale, self[:5])
        return Rates(first, read, write, write_1h, output, self.per_request, special)


# Each entry's rates hold for the whole call once its input is above the entry's number of tokens.
Tariff = tuple[tuple[int, Rates], ...]


def rates_for(tariff: Tariff, input_tokens: int) -> Rates:
    for above_tokens, rates in reversed(tariff):
        if input_tokens > above_tokens:
            return rates
    return tariff[0][1]


class Cost(NamedTuple):
    """`nanos` is the sum of the next four."""

    nanos: int = 0
    input_nanos: int = 0  # cache writes included
    cached_nanos: int = 0  # cache reads
    output_nanos: int = 0
    fee_nanos: int = 0
    saved_nanos: int = 0  # by cache reads, against the input rate


FEE_UNITS = ("web_searches", "file_searches", "code_sessions", "generated_images", "characters", "seconds")


def cost_of(usage: Usage, rates: Rates, *, long_writes: bool = False) -> Cost:
    """`long_writes` says that cache writes of no stated lifetime are kept for an hour."""
    read, written, details = usage.cache_read_tokens, usage.cache_write_tokens, usage.details
    uncached = max(usage.input_tokens - read - written, 0)
    inputs = uncached * rates.input
    cached = read * rates.cache_read
    saved = read * rates.input - cached
    outputs = usage.output_tokens * rates.output
    fees = rates.per_request
    if written:
        long = details.get("cache_write_1h_tokens", 0)
        if long_writes:
            long = max(long, written - details.get("cache_write_5m_tokens", 0))
        inputs += written * rates.cache_write + min(long, written) * (
            rates.cache_write_1h - rates.cache_write
        )
    if details:
        special = rates.special
        for kind in ("audio", "image", "video"):
            hits = min(details.get(f"cache_read_{kind}_tokens", 0), read)
            misses = min(max(details.get(f"input_{kind}_tokens", 0) - hits, 0), uncached)
            inputs += misses * (special.get(f"input_{kind}_tokens", rates.input) - rates.input)
            cached += hits * (special.get(f"cache_read_{kind}_tokens", rates.cache_read) - rates.cache_read)
        for unit in ("output_audio_tokens", "output_image_tokens", "output_video_tokens", "reasoning_tokens"):
            share = min(details.get(unit, 0), usage.output_tokens)
            outputs += share * (special.get(unit, rates.output) - rates.output)
        fees += sum(details.get(unit, 0) * special.get(unit, 0) for unit in FEE_UNITS)
    inputs, outputs = max(inputs, 0), max(outputs, 0)
    nanos = -(-(inputs + cached + outputs + fees) // FEMTOS_PER_NANO)
    cached //= FEMTOS_PER_NANO
    outputs //= FEMTOS_PER_NANO
    fees //= FEMTOS_PER_NANO
    return Cost(
        nanos, nanos - cached - outputs - fees, cached, outputs, fees, max(saved, 0) // FEMTOS_PER_NANO
    )
