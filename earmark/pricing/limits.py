"""How much a model can take in and give out."""

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import orjson

_DATE_OR_VERSION = re.compile(r"(?:[-@](?:\d{8}|\d{4}-\d\d-\d\d|latest|v\d+(?::\d+)?)|:[a-z]+)+$")
_VENDOR = re.compile(r"^(?:.*/)?(?:[a-z-]+\.(?=[a-z]))*")


class Limits(NamedTuple):
    context_window: int = 0  # 0 is unknown
    max_output_tokens: int = 0
    reasoning: bool = False


def bare_name(model: str) -> str:
    """`us.anthropic.claude-sonnet-4-5-20250929-v1:0` and `anthropic/claude-sonnet-4.5` have the same one."""
    return _DATE_OR_VERSION.sub("", _VENDOR.sub("", model.lower())).replace(".", "-")


@cache
def _tables() -> tuple[dict[str, Limits], dict[str, Limits]]:
    rows = orjson.loads(files(__package__).joinpath("limits.json").read_bytes())["models"]
    exact = {
        name: Limits(context, output, bool(reasons)) for name, (context, output, reasons) in rows.items()
    }
    anywhere: dict[str, Limits] = {}
    for name, limits in exact.items():
        bare = bare_name(name)
        anywhere[bare] = Limits(*map(max, limits, anywhere.get(bare, limits)))  # type: ignore[arg-type]
    return exact, anywhere


def find_limits(provider: str | None, *names: str) -> Limits:
    """The limits at this provider or, failing that, the largest that any host gives the model."""
    exact, anywhere = _tables()
    rows = [exact.get(f"{provider}/{name}".lower()) for name in names]
    rows += [anywhere.get(bare_name(name)) for name in names]
    return next((row for row in rows if row), Limits())
