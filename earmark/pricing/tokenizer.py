"""A tighter bound on text than its bytes."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from earmark.pricing.models import Model
from earmark.wire.body import Json
from earmark.wire.demand import Demand

T = TypeVar("T")


def text_bound(body: Json, demand: Demand, models: tuple[Model, ...]) -> int | None:
    return None


async def in_thread(work: Callable[[], T]) -> T:
    return await asyncio.to_thread(work)
