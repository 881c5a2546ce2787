"""The LiteLLM door. In the proxy's config: `litellm_settings: {callbacks: ["earmark.plugin.callback"]}`."""

from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from earmark.plugin.hooks import Callback

    callback: Callback

__all__ = ["callback"]


@cache
def _start() -> "Callback":
    from earmark.enforcer import Enforcer
    from earmark.plugin.hooks import Callback

    # A ConfigError from here stops the proxy from starting.
    return Callback(Enforcer.from_config())


def __getattr__(name: str) -> "Callback":
    if name == "callback":
        return _start()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
