"""The config's keys and their defaults."""

from decimal import Decimal
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from earmark.config.values import Count, Dollars, Names, PeriodName, Rate, Seconds, Share

# Built-in budgets, whose names the operator's cannot take.
KEYS_BUDGET = "earmark-keys"
SUB_BUDGET = "sub-budget"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Price(Section):
    """Dollars per million tokens."""

    input: Rate
    output: Rate = Decimal(0)
    cached_input: Rate | None = None
    cache_write: Rate | None = None
    cache_write_1h: Rate | None = None
    max_output_tokens: Count | None = None
    context_window: Count | None = None


class Downgrade(Section):
    chain: Names  # dearest first
    at: Share | None = None


class LoopBreaker(Section):
    max_spend: Dollars | None = None
    spend_window: Seconds = 60
    max_repeats: Count | None = None
    repeat_window: Seconds = 60
    cooldown: Seconds = 300


class Budget(Section):
    name: str
    per: Names = ()
    limit: Dollars
    period: PeriodName
    overrides: dict[str, Dollars] = {}
    when: dict[str, Names] = {}
    missing: Literal["anonymous", "skip", "reject"] = "anonymous"
    action: Literal["block", "warn", "throttle", "shadow"] = "block"
    calls_per_minute: Count = 6
    overage: Share = Decimal(0)
    clamp: bool = True
    max_per_call: Dollars | None = None
    forget_after: Seconds | None = None
    downgrade: Downgrade | None = None
    loop_breaker: LoopBreaker | None = None


class DefaultCap(Section):
    share: Share = Decimal("0.02")
    min_tokens: Count = 4096


class Unbounded(Section):
    allowance: Dollars = Decimal("1.00")


class Grace(Section):
    """What one process lets through in one outage, under `on_outage: graduated`."""

    seconds: Seconds = 5
    allowance: Dollars = Decimal("1.00")


class Keys(Section):
    """The budget of an earmark key that was given no limit of its own."""

    limit: Dollars | None = None
    period: PeriodName = "monthly"
    required: bool = False


class Alerts(Section):
    thresholds: tuple[Share, ...] = (Decimal("0.5"), Decimal("0.8"), Decimal("1.0"))
    webhooks: Names = ()
    apprise: Names = ()
    secret: str | None = Field(default=None, repr=False)
    events: Names = ()


class Config(Section):
    store: str = Field(default="embedded", repr=False)
    namespace: str = "earmark"
    partition_by: str | None = None
    store_timeout: Seconds = 2
    data_dir: Path = Path("earmark-data")
    history: str | None = Field(default=None, repr=False)
    timezone: str = "UTC"
    hold_ttl: Seconds = 300
    max_wait: Seconds = 10
    max_waiting: Count = 10_000
    max_events: Count = 250_000
    correction_window: Seconds = 86_400
    on_outage: Literal["graduated", "closed", "open"] = "graduated"
    grace: Grace = Grace()
    on_expiry: Literal["charge", "refund"] = "charge"
    on_cut_stream: Literal["auto", "hold", "observed"] = "auto"
    warn_at: Share = Decimal("0.8")
    shadow: bool = False
    default_cap: DefaultCap | Literal[False] = DefaultCap()
    unbounded: Unbounded | Literal["deny"] = Unbounded()
    labels: dict[str, Names] = {}
    budgets: tuple[Budget, ...]
    keys: Keys = Keys()
    prices: dict[str, Price] = {}
    alerts: Alerts = Alerts()

    @property
    def all_shadow(self) -> bool:
        return self.shadow or all(budget.action == "shadow" for budget in self.budgets)
