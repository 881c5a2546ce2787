"""What the API answers, for the OpenAPI document. The tests hold every answer against it."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from earmark.console.api.access import Role

Usd = Annotated[str, Field(pattern=r"^-?\d+(\.\d+)?$", description="Dollars, exact.")]


class Fault(BaseModel):
    code: str
    message: str


class Error(BaseModel):
    error: Fault


class Session(BaseModel):
    role: Role
    actor: str
    timezone: str
    today: date
    warn_at: float


class Receiver(BaseModel):
    name: str
    waiting: int
    error: str | None


class Status(BaseModel):
    warnings: list[str]
    receivers: list[Receiver]
    labels: list[str]


class Budget(BaseModel):
    name: str
    per: list[str]
    limit: Usd
    period: str
    action: str
    when: dict[str, list[str]]


class Account(BaseModel):
    budget: str
    account: str
    period: str
    action: str
    limit: Usd
    spent: Usd
    estimated: Usd
    held: Usd
    remaining: Usd
    resets_at: datetime | None
    labels: dict[str, str]
    would_clamp: int
    would_refuse: int
    paused: bool


class Pause(BaseModel):
    label: str
    value: str
    reason: str


class Resumed(BaseModel):
    resumed: bool


class Corrected(BaseModel):
    previous_usd: Usd


class _Amounts(BaseModel):
    usd: Usd
    input_usd: Usd
    cached_usd: Usd
    output_usd: Usd
    fee_usd: Usd
    estimated_usd: Usd
    corrected_usd: Usd
    saved_usd: Usd
    input_tokens: int
    cache_read_tokens: int
    cache_write_tokens: int
    output_tokens: int


class Usage(_Amounts):
    """It also has a field for each name in `by`, which is null for calls without that label."""

    requests: int
    released: int


class Call(_Amounts):
    at: datetime
    hold: str
    outcome: Literal["settled", "released", "estimated", "expired", "corrected"]
    labels: dict[str, str]
    provider: str | None
    model: str | None
    api: str | None
    path: str | None
    estimated: bool
    clamped: bool
    downgraded_from: str | None
    finish_reason: str | None
    latency_ms: int | None
    held_usd: Usd


class Event(BaseModel):
    """It also has the fields of its type, such as budget, account, threshold, actor, labels and hold."""

    model_config = ConfigDict(extra="allow")

    id: str
    seq: int
    type: str
    at: datetime
    message: str
    count: int


class Estimate(BaseModel):
    """With its 95% interval."""

    usd: Usd
    low: Usd
    high: Usd


class Point(Estimate):
    date: date


class Exhaustion(BaseModel):
    """Each is null if the period ends first."""

    days: int | None
    earliest_days: int | None
    latest_days: int | None
    day: date | None = Field(alias="date")
    earliest_date: date | None
    latest_date: date | None


class Forecast(BaseModel):
    method: Literal["mstl", "ets"]
    history_days: int
    points: list[Point]
    projected: Estimate | None
    exhaustion: Exhaustion


class Grant(BaseModel):
    """An earmark key or a sub-budget. `account` is null for a key without a limit."""

    id: str
    name: str
    labels: dict[str, str]
    parent: str | None
    created_at: datetime
    expires_at: datetime | None
    account: Account | None


class NewGrant(Grant):
    token: str = Field(description="It is shown this once.")


class Me(Grant):
    remaining: Usd | None = Field(description="The least that any budget over it has left.")
