"""LiteLLM's hooks. They tell who calls, and which deployment each attempt goes to."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Any

import litellm
from litellm.exceptions import BadRequestError
from litellm.integrations.custom_logger import CustomLogger
from litellm.proxy import proxy_server
from litellm.proxy._types import UserAPIKeyAuth

from earmark.enforcer import Enforcer
from earmark.plugin import ahead, asked, outbound, quiet
from earmark.plugin.attempt import ATTEMPT
from earmark.plugin.inbound import Inbound
from earmark.plugin.visit import VISIT, Visit, spawn, stop_message


class Callback(CustomLogger):
    """LiteLLM calls some hooks only if the callback's own class defines them, so all are here."""

    def __init__(self, enforcer: Enforcer) -> None:
        super().__init__()
        self._enforcer = enforcer
        # The proxy loads its callbacks after its middleware is fixed, so the layer goes around the routes.
        routes = proxy_server.app.router
        routes.middleware_stack = Inbound(routes.middleware_stack, enforcer)
        outbound.install()
        quiet.install()
        litellm.input_callback.append(self)  # LiteLLM would do so only at its first routed call
        with contextlib.suppress(RuntimeError):  # with no loop yet, the first call opens the ledger
            asyncio.get_running_loop()
            spawn(enforcer.__aenter__())

    async def async_close_proxy(self, *args: Any, **kwargs: Any) -> None:
        await self._enforcer.close()

    async def async_pre_call_hook(
        self, user_api_key_dict: UserAPIKeyAuth, cache: Any, data: dict[str, Any], call_type: str
    ) -> None:
        if (visit := VISIT.get()) is None:
            return
        visit.key = user_api_key_dict
        try:
            if call_type == "pass_through_endpoint":
                visit.relays = True
                if visit.method == "WS":
                    await ahead.hold_socket(visit)
            elif self._enforcer.rules.downgrades:
                await ahead.choose_model(visit, data, call_type)
        except Exception as error:
            _stop(visit, error)

    async def async_pre_call_deployment_hook(
        self, kwargs: dict[str, Any], call_type: Any
    ) -> dict[str, Any] | None:
        visit, api = _visit(), _api_of(call_type, kwargs)
        if visit is None or api is None:
            return None
        try:
            return await ahead.begin(visit, kwargs, api)
        except Exception as error:
            _stop(visit, error)
        return None

    def log_pre_api_call(self, model: Any, messages: Any, kwargs: dict[str, Any]) -> None:
        visit = VISIT.get()
        if visit is not None and (address := (kwargs.get("additional_args") or {}).get("api_base")):
            visit.address = address
            if attempt := ATTEMPT.get() or visit.attempt:
                attempt.is_announced = True

    async def async_post_call_success_deployment_hook(
        self, request_data: dict[str, Any], response: Any, call_type: Any
    ) -> None:
        if visit := _visit():
            ahead.succeed(visit, _api_of(call_type, request_data), response)

    async def async_post_call_failure_deployment_hook(
        self, request_data: Mapping[str, Any], exception: Exception, call_type: Any, *args: Any, **kwargs: Any
    ) -> None:
        if visit := _visit():
            ahead.fail(visit, _api_of(call_type, request_data), exception)

    async def async_post_call_response_headers_hook(
        self, data: Any, user_api_key_dict: UserAPIKeyAuth, response: Any, *args: Any, **kwargs: Any
    ) -> None:
        if visit := VISIT.get():
            visit.response = response


def _visit() -> Visit | None:
    """LiteLLM runs some hooks a second time for the same call, on a loop in another thread."""
    visit = VISIT.get()
    return visit if visit is not None and visit.loop is asyncio.get_running_loop() else None


def _api_of(call_type: Any, params: Mapping[str, Any]) -> str | None:
    # LiteLLM passes None for a kind of call that its own list lacks.
    name = call_type or getattr(params.get("litellm_logging_obj"), "call_type", "")
    return asked.api_of(str(getattr(name, "value", name)))


def _stop(visit: Visit, error: Exception) -> None:
    if refusal := visit.stops(error):
        raise BadRequestError(stop_message(refusal), model="", llm_provider="earmark") from None
