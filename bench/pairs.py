"""Run two things side by side, and print their ratio."""

import statistics
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

Measure = Callable[[], Awaitable[float]]


@dataclass(frozen=True)
class Pair:
    ours: list[float]
    theirs: list[float]

    @property
    def ratios(self) -> list[float]:
        return [ours / theirs for ours, theirs in zip(self.ours, self.theirs, strict=True)]

    def report(
        self, title: str, unit: str, *, at_least: float | None = None, at_most: float | None = None
    ) -> None:
        ratio = statistics.median(self.ratios)
        target = ""
        if at_least is not None:
            target = f"  target >= {at_least:g}: {'met' if ratio >= at_least else 'MISSED'}"
        if at_most is not None:
            target = f"  target <= {at_most:g}: {'met' if ratio <= at_most else 'MISSED'}"
        medians = " against ".join(_figure(statistics.median(side)) for side in (self.ours, self.theirs))
        spread = f"{min(self.ratios):.2f} to {max(self.ratios):.2f}"
        print(f"{title}\n    {ratio:.2f}x ({spread}), {medians} {unit}{target}", flush=True)


async def interleave(ours: Measure, theirs: Measure, rounds: int = 9) -> Pair:
    """After a warm-up, the two take turns to go first, so that drift favours neither."""
    await ours()
    await theirs()
    pair = Pair([], [])
    for number in range(rounds):
        turns = [(pair.ours, ours), (pair.theirs, theirs)]
        for results, measure in reversed(turns) if number % 2 else turns:
            results.append(await measure())
    return pair


def store_cpu_seconds(info: Any) -> float:
    """From the store's INFO. Its main thread alone runs scripts, so that is what limits a shard."""
    return float(info["used_cpu_sys_main_thread"] + info["used_cpu_user_main_thread"])


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
