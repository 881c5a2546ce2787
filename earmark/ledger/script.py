"""The ledger's Lua script, with its keys and its settings."""

import struct
from functools import cache
from importlib.resources import files

import orjson

from earmark.config import Config

# A part may use what the parts before it define.
_PARTS = (
    "batch",
    "shortcut",
    "prelude",
    "accounts",
    "alerts",
    "formats",
    "calendars",
    "terms",
    "credits",
    "payments",
    "rates",
    "anchors",
    "turns",
    "holds",
    "reserve",
    "units",
    "upkeep",
    "controls",
    "queries",
    "forgetting",
    "eviction",
    "survey",
    "repairs",
    "run",
)
# The server builds a script's functions anew for each call, so all other parts wait for `use`.
_ALWAYS = ("batch", "shortcut", "prelude", "accounts", "holds", "reserve", "run")
# How long a final hold is remembered: far longer than any client's retry of a lost reply.
REPEAT_SECONDS = 3600
MAX_BATCH = 256  # keeps one script call to a few milliseconds


@cache
def source() -> str:
    folder = files("earmark.lua") / "ledger"
    texts = {part: (folder / f"{part}.lua").read_text(encoding="utf-8") for part in _PARTS}
    return "\n".join(
        f"function parts.{part}()\n{text}end" if part not in _ALWAYS else text for part, text in texts.items()
    )


def wake_channel(config: Config) -> str:
    return f"{config.namespace}:wake"


def keys(config: Config, partition: int) -> tuple[str, str]:
    """The keys that the script declares. It derives all others from the first.

    The second never exists. Cluster refuses a command with a missing key while its slot is being moved,
    so the script cannot mistake an account that has already moved for an empty one.
    """
    prefix = f"{config.namespace}:{{{partition}}}:"
    return f"{prefix}meta", f"{prefix}absent"


def settings(config: Config, *, for_operator: bool = False) -> bytes:
    thresholds = sorted(float(threshold) for threshold in config.alerts.thresholds)
    lowest_share = min(1.0, float(config.warn_at), *thresholds)
    first = struct.pack(">dd", round(config.hold_ttl * 1000), lowest_share)
    for digits in (b"%d" % (REPEAT_SECONDS * 1000), b"%d" % config.max_events):
        first += len(digits).to_bytes() + digits
    return first + orjson.dumps(
        {
            "channel": wake_channel(config),
            "keep_ms": round(config.correction_window * 1000),
            "refund": config.on_expiry == "refund",
            "shadow": config.all_shadow,
            "warn_at": float(config.warn_at),
            "thresholds": thresholds,
            **({"operator": True} if for_operator else {}),
        }
    )
