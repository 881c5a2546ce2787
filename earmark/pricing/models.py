"""Everything that a quote or a cost needs to know about one model."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING

from earmark.pricing.catalog import FEES, Listing
from earmark.pricing.families import family_of
from earmark.pricing.limits import find_limits
from earmark.pricing.rates import Rates, Tariff, femtos
from earmark.pricing.reroutes import Reroute

if TYPE_CHECKING:
    from earmark.config import Price

UNKNOWN_MAX_OUTPUT_TOKENS = 131_072
UNKNOWN_CONTEXT_WINDOW = 2_097_152
_LONG_CONTEXT_WINDOW = 1_048_576
# A call is billed at some moment while it runs, and rates can change in between.
_RUNNING_TIMES = (timedelta(0), timedelta(minutes=30), timedelta(hours=1))
# Of the standard rates, for a tier whose own are not listed.
_TIER_PERCENT = {"priority": 200, "performance": 200, "optimized": 125, "fast": 200, "ultrafast": 600}
_PROVIDERS_TIER_PERCENT = {("aws", "priority"): 175, ("google", "priority"): 180, ("anthropic", "fast"): 600}
_UNKNOWN_TIER_PERCENT = 200
_NO_DEARER_TIERS = frozenset({"flex", "batch", "scale", "reserved", "provisioned"})
_GROQ_MIN_SECONDS = 10  # that a transcription is billed for
_REGIONAL_PERCENT = 110
_MAX_CACHED_TARIFFS = 64


class Model:
    def __init__(
        self,
        provider: str | None,
        name: str,
        listing: Listing | None,
        price: Price | None,
        reroute: Reroute | None = None,
    ) -> None:
        self.provider = listing.provider if listing else provider
        self.name = name
        self.reroute = reroute
        self._listing = listing
        self._price = price
        self._timed = price is None and listing is not None and listing.changes_with_time
        self._tariffs: dict[tuple[int, str | None, bool], Tariff] = {}
        self._ceilings: dict[tuple[int, tuple[str, ...], bool], Tariff] = {}

        names = (name, listing.info.id) if listing else (name,)
        limits = find_limits(self.provider, *names)
        self.family = family_of(name, listed=listing is not None)
        self.reasoning = (limits.reasoning and not self.family.reasons_on_request) or self.family.reasoning
        window = max(limits.context_window, (listing and listing.info.context_window) or 0)
        standard = self.tariff(datetime.now(UTC))
        if (
            0 < window <= standard[-1][0]
        ):  # a header opens the long-context tier, and the body does not show it
            window = _LONG_CONTEXT_WINDOW
        self.context_window = (price and price.context_window) or window or UNKNOWN_CONTEXT_WINDOW
        self.max_output_is_set = bool(price and price.max_output_tokens)
        self.max_output_is_known = self.max_output_is_set or bool(limits.max_output_tokens)
        self.max_output_tokens = (
            (price and price.max_output_tokens)
            or limits.max_output_tokens
            or min(self.context_window, UNKNOWN_MAX_OUTPUT_TOKENS)
        )
        self.min_seconds = _GROQ_MIN_SECONDS if self.provider == "groq" else 0
        self.meters = {unit for unit in ("characters", "seconds") if unit in standard[0][1].special}
        self.wants_max_completion_tokens = (
            self.provider in ("openai", "azure", None) and self.family.wants_max_completion_tokens
        ) or (self.provider == "azure" and listing is None)

    def tariff(self, at: datetime, tier: str | None = None, regional: bool = False) -> Tariff:
        """The rates that a call is billed at."""
        key = (int(at.timestamp()) // 60 if self._timed else 0, tier, regional)
        if (tariff := self._tariffs.get(key)) is None:
            if len(self._tariffs) >= _MAX_CACHED_TARIFFS:
                self._tariffs.clear()
            times = self.reroute.priced_at(at) if self.reroute else (at,)
            tariffs = [self._tier_tariff(time, tier) for time in times]
            tariff = _dearest(tariffs) if len(tariffs) > 1 else tariffs[0]
            tariff = self._tariffs[key] = _scaled(tariff, _REGIONAL_PERCENT) if regional else tariff
        return tariff

    def ceiling(self, at: datetime, tiers: tuple[str, ...], regional: bool) -> Tariff:
        """Rates that are no lower than any that a call begun now can be billed at."""
        key = (int(at.timestamp()) // 60 if self._timed else 0, tiers, regional)
        if (ceiling := self._ceilings.get(key)) is None:
            if len(self._ceilings) >= _MAX_CACHED_TARIFFS:
                self._ceilings.clear()
            # A provider that has no room in the tier that was asked for falls back to the standard one.
            times = [at + later for later in _RUNNING_TIMES] if self._timed else [at]
            tariffs = [self.tariff(time, tier, regional) for time in times for tier in (None, *tiers)]
            ceiling = self._ceilings[key] = _dearest(tariffs)
        return ceiling

    def _tier_tariff(self, at: datetime, tier: str | None) -> Tariff:
        listing = self._listing
        standard = listing.tariff(at) if listing else None
        listed = listing.tariff(at, tier) if listing and tier else standard
        if self._price is None and listed:
            return listed
        own = ((0, _own_rates(self._price, standard)),) if self._price else standard
        assert own is not None
        if tier is None or tier in _NO_DEARER_TIERS:
            return own
        if listed and standard and standard[0][1].input:
            return _scaled(own, -(-100 * listed[0][1].input // standard[0][1].input))
        percent = _TIER_PERCENT.get(tier, _UNKNOWN_TIER_PERCENT)
        return _scaled(own, _PROVIDERS_TIER_PERCENT.get((self.provider or "", tier), percent))


def is_priced_tier(tier: str) -> bool:
    return tier in _TIER_PERCENT or tier in _NO_DEARER_TIERS


def _own_rates(price: Price, listed: Tariff | None) -> Rates:
    """An operator's price. A surcharge that it leaves out keeps the share that it has in the list price."""

    def rate(dollars: Decimal | None, otherwise: int) -> int:
        return otherwise if dollars is None else femtos(dollars, 10**6)

    first, output = rate(price.input, 0), rate(price.output, 0)
    write = write_1h = first
    special = dict(FEES) if first or output else {}
    if listed and (usual := listed[0][1]).input:
        write, write_1h = (-(-first * listed // usual.input) for listed in usual[2:4])
        for unit, listed_rate in usual.special.items():
            if not unit.endswith("_tokens"):
                special[unit] = listed_rate if first or output else 0
            elif unit.startswith("input"):
                special[unit] = -(-first * listed_rate // usual.input)
            elif unit.startswith("output") and usual.output:
                special[unit] = -(-output * listed_rate // usual.output)
    write = rate(price.cache_write, max(write, first))
    write_1h = rate(price.cache_write_1h, max(write_1h, write, 2 * first if write > first else 0))
    return Rates(first, rate(price.cached_input, first), write, write_1h, output, 0, special)


def _scaled(tariff: Tariff, percent: int) -> Tariff:
    return tuple((above_tokens, rates.scaled(percent)) for above_tokens, rates in tariff)


def _dearest(tariffs: list[Tariff]) -> Tariff:
    """At each size of input, the dearest of each rate at that size or any smaller one."""
    steps = []
    for start in sorted({above_tokens for tariff in tariffs for above_tokens, _ in tariff}):
        reached = [rates for tariff in tariffs for above_tokens, rates in tariff if above_tokens <= start]
        units = {unit for rates in reached for unit in rates.special}
        special = {unit: max(rates.special.get(unit, 0) for rates in reached) for unit in units}
        first, read, write, write_1h, output, fee = map(max, zip(*(r[:6] for r in reached), strict=True))
        steps.append((start, Rates(first, read, write, write_1h, output, fee, special)))
    return tuple(steps)
