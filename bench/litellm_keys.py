"""Keys for a LiteLLM without its database. The benchmarks copy this file beside the proxy's config."""

import os

from fastapi import Request
from litellm.proxy._types import UserAPIKeyAuth
from litellm.proxy.hooks.proxy_track_cost_callback import ProxyDBLogger

_BUDGET = float(os.environ["KEY_BUDGET"]) if "KEY_BUDGET" in os.environ else None

# It swaps LiteLLM's reservation for the real cost. LiteLLM adds it by itself only when it has a database.
spend = ProxyDBLogger()


async def authenticate(request: Request, api_key: str) -> UserAPIKeyAuth:
    return UserAPIKeyAuth(api_key=api_key, max_budget=_BUDGET)
