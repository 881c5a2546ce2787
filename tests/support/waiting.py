"""Waits on a condition, for long enough that a busy machine fails no test."""

import asyncio
import inspect
import time

PATIENCE_SECONDS = 60


def until(condition, seconds=PATIENCE_SECONDS):
    """The condition's first true value. A failed assertion inside it counts as "not yet"."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            value = condition()
            assert value, f"still {value!r} after {seconds} s"
            return value
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.02)


async def until_async(condition, seconds=PATIENCE_SECONDS):
    """`until` for an event loop. The condition may be a coroutine function."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            value = condition()
            if inspect.isawaitable(value):
                value = await value
            assert value, f"still {value!r} after {seconds} s"
            return value
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(0.02)
