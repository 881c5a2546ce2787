"""Back-test the forecast against a plain average: python -m bench.forecast

The series are synthetic. They show how each method copes with a shape, not how common that shape is.
"""

from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from earmark.console.forecast import Series, forecast
from earmark.money import MAX_NANOS, NANOS_PER_DOLLAR

SERIES_PER_CELL = 200
HORIZON_DAYS = 15
HISTORY_DAYS = (10, 14, 28, 56)
TODAY = date(2026, 1, 1)

Random = np.random.Generator
SHAPES: dict[str, Callable[[Series, Random], Series]] = {
    "steady": lambda days, random: np.ones_like(days),
    "quiet weekends": lambda days, random: np.where((days + random.integers(7)) % 7 < 5, 1, 0.2),
    "growing 2% a day": lambda days, random: 1.02**days,
    "drifting": lambda days, random: np.exp(random.normal(0, 0.08, len(days)).cumsum()),
    "doubles once": lambda days, random: np.where(days < random.integers(len(days)), 1.0, 2.0),
    "rare spikes": lambda days, random: np.where(random.random(len(days)) < 0.05, 8.0, 1.0),
}


class Score(NamedTuple):
    day_error: float
    day_error_of_average: float
    sum_error: float
    sum_error_of_average: float
    day_coverage: float
    sum_coverage: float


def score(past: Series, future: Series) -> Score:
    """Errors are absolute, as a share of what was really spent."""
    daily = [(TODAY - timedelta(len(past) - day), int(nanos)) for day, nanos in enumerate(past)]
    period_end = TODAY + timedelta(len(future))
    result = forecast(daily, today=TODAY, period_end=period_end, spent_nanos=0, limit_nanos=MAX_NANOS)
    assert result and result.projected
    points, low, high = np.array(result.points).T
    total = future.sum()
    return Score(
        np.abs(points - future).sum() / total,
        np.abs(past.mean() - future).sum() / total,
        abs(result.projected.nanos - total) / total,
        abs(past.mean() * len(future) - total) / total,
        float(((low <= future) & (future <= high)).mean()),
        result.projected.low_nanos <= total <= result.projected.high_nanos,
    )


def trial(shape: str, history_days: int, random: Random) -> Score:
    days = np.arange(history_days + HORIZON_DAYS, dtype=np.float64)
    nanos = SHAPES[shape](days, random) * random.lognormal(0, 0.2, len(days)) * 10 * NANOS_PER_DOLLAR
    return score(nanos[:history_days], nanos[history_days:])


def row(title: str, scores: list[Score]) -> str:
    return f"| {title} | " + " | ".join(f"{mean:.0%}" for mean in np.mean(scores, axis=0)) + " |"


def main() -> None:
    random = np.random.default_rng(0)
    cells = {
        (shape, days): [trial(shape, days, random) for _ in range(SERIES_PER_CELL)]
        for shape in SHAPES
        for days in HISTORY_DAYS
    }
    print(f"Synthetic series, {SERIES_PER_CELL} for each shape and length, {HORIZON_DAYS} days ahead.\n")
    print("| series | " + " | ".join(name.replace("_", " ") for name in Score._fields) + " |")
    print("|---" * (len(Score._fields) + 1) + "|")
    for shape in SHAPES:
        print(row(shape, [score for days in HISTORY_DAYS for score in cells[shape, days]]))
    for days in HISTORY_DAYS:
        print(row(f"all, from {days} days", [score for shape in SHAPES for score in cells[shape, days]]))
    print(row("all", [score for scores in cells.values() for score in scores]))


if __name__ == "__main__":
    main()
