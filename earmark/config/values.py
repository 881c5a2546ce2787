"""The kinds of value that a config holds."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from earmark.money import MAX_DOLLARS


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Dollars = Annotated[Decimal, Field(ge=0, le=MAX_DOLLARS)]
Rate = Annotated[Decimal, Field(ge=0)]
Share = Annotated[Decimal, Field(ge=0)]
Seconds = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
PeriodName = Literal["hourly", "daily", "weekly", "monthly", "total"]
