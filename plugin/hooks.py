"""LiteLLM's hooks. They tell who calls, and which deployment each attempt goes to."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Any

from litellm.exceptions import BadRequestError
from litellm.integrations.custom_logger import CustomLogger

from earmark.enforcer import Enforcer
from earmark.http import spawn
from earmark.plugin import arguments, attempt_hooks, internals, log_filter, routing, sending
from earmark.plugin.holds import stop_message
from earmark.plugin.middleware import Middleware
from earmark.plugin.proxy_request import REQUEST, ProxyRequest


class Callback(CustomLogger):
    """LiteLLM calls some hooks only if the callback's own class defines them, so all are here."""

    def __init__(self, enforcer: Enforcer) -> None:
        super().__init__()
        self._enforcer = enforcer
        internals.wrap_routes(lambda routes: Middleware(routes, enforcer))
        internals.announce_calls_to(self)
        sending.install()
        log_filter.install()
        with contextlib.suppress(RuntimeError):  # with no loop yet, the first call opens the ledger
            asyncio.get_running_loop()
            spawn(enforcer.__aenter__())

    async def async_close_proxy(self, *args: Any, **kwargs: Any) -> None:
        await self._enforcer.close()

    async def async_pre_call_hook(
        self, user_api_key_dict: internals.Key, cache: Any, data: dict[str, Any], call_type: str
    ) -> None:
        if (request := REQUEST.get()) is None:
            return
        request.caller.key = user_api_key_dict
        try:
            rules = self._enforcer.rules
            if call_type == "pass_through_endpoint":
                request.is_pass_through = True
                if request.method == "WS":
                    await attempt_hooks.hold_socket(request)
                return
            if rules.downgrades:
                await routing.choose_model(request, data, call_type)
            if rules.uses_provider:
                routing.note_call(request, data, call_type)
        except Exception as error:
            _stop(request, error)

    async def async_filter_deployments(
        self, model: str, healthy_deployments: list[Any], *args: Any, **kwargs: Any
    ) -> list[Any]:
        request = ProxyRequest.current()
        return (
            await routing.choose_providers(request, healthy_deployments) if request else healthy_deployments
        )

    async def async_pre_call_deployment_hook(
        self, kwargs: dict[str, Any], call_type: Any
    ) -> dict[str, Any] | None:
        request, api = ProxyRequest.current(), _api_of(call_type, kwargs)
        if request is None or api is None:
            return None
        try:
            return await attempt_hooks.begin(request, kwargs, api)
        except Exception as error:
            _stop(request, error)
        return None

    def log_pre_api_call(self, model: Any, messages: Any, kwargs: dict[str, Any]) -> None:
        request = REQUEST.get()
        if request is not None and (address := (kwargs.get("additional_args") or {}).get("api_base")):
            attempt_hooks.announce(request, address)

    async def async_post_call_success_deployment_hook(
        self, request_data: dict[str, Any], response: Any, call_type: Any
    ) -> None:
        if request := ProxyRequest.current():
            attempt_hooks.succeed(request, _api_of(call_type, request_data), response)

    async def async_post_call_failure_deployment_hook(
        self, request_data: Mapping[str, Any], exception: Exception, call_type: Any, *args: Any, **kwargs: Any
    ) -> None:
        if request := ProxyRequest.current():
            attempt_hooks.fail(request, _api_of(call_type, request_data), exception)

    async def async_post_call_response_headers_hook(
        self, data: Any, user_api_key_dict: internals.Key, response: Any, *args: Any, **kwargs: Any
    ) -> None:
        if request := REQUEST.get():
            request.reply.response = response


def _api_of(call_type: Any, params: Mapping[str, Any]) -> str | None:
    # LiteLLM passes None for a kind of call that its own list lacks.
    name = call_type or internals.call_type_of(params)
    return arguments.api_of(str(getattr(name, "value", name)))


def _stop(request: ProxyRequest, error: Exception) -> None:
    if refusal := request.holds.refusal_for(error):
        raise BadRequestError(stop_message(refusal), model="", llm_provider="earmark") from None
