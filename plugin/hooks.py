"""LiteLLM's hooks. They tell who calls and which deployment was chosen, and hold what cannot wait."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

import litellm
from litellm.integrations.custom_logger import CustomLogger
from litellm.proxy import proxy_server
from litellm.proxy._types import UserAPIKeyAuth

from earmark.call import Call, Target
from earmark.endings import is_unbilled
from earmark.enforcer import Enforcer
from earmark.errors import Refusal
from earmark.hold import Hold
from earmark.plugin import asked, outbound
from earmark.plugin.attempt import ATTEMPT, Attempt
from earmark.plugin.deployments import deployment_named, deployment_of
from earmark.plugin.inbound import Inbound
from earmark.plugin.visit import VISIT, Visit, spawn, stop_message

logger = logging.getLogger("earmark")


class Callback(CustomLogger):
    """LiteLLM calls some hooks only if the callback's own class defines them, so all are here."""

    def __init__(self, enforcer: Enforcer) -> None:
        super().__init__()
        self._enforcer = enforcer
        # The proxy loads its callbacks after its middleware is fixed, so the layer goes around the routes.
        routes = proxy_server.app.router
        routes.middleware_stack = Inbound(routes.middleware_stack, enforcer)
        outbound.install()
        with contextlib.suppress(RuntimeError):  # with no loop yet, the first call opens the ledger
            asyncio.get_running_loop()
            spawn(enforcer.__aenter__())

    async def async_close_proxy(self, *args: Any, **kwargs: Any) -> None:
        await self._enforcer.close()

    async def async_pre_call_hook(
        self, user_api_key_dict: UserAPIKeyAuth, cache: Any, data: dict[str, Any], call_type: str
    ) -> dict[str, Any] | None:
        visit = VISIT.get()
        if visit is None:
            visit = Visit(self._enforcer)
            VISIT.set(visit)
        visit.key = user_api_key_dict
        if self._enforcer.rules.downgrades:
            try:
                await _choose_model(visit, data, call_type)
            except Exception as error:
                _stop(visit, error)
        return None

    async def async_pre_call_deployment_hook(
        self, kwargs: dict[str, Any], call_type: Any
    ) -> dict[str, Any] | None:
        visit, api = VISIT.get(), asked.api_of(_name_of(call_type))
        if visit is None or api is None:
            return None
        try:
            return await _begin_attempt(visit, kwargs, api)
        except Exception as error:
            _stop(visit, error)
        return None

    def log_pre_api_call(self, model: Any, messages: Any, kwargs: dict[str, Any]) -> None:
        if kwargs.get("call_type") == "pass_through_endpoint" and (visit := VISIT.get()):
            import httpx
            visit.relay_host = httpx.URL(kwargs["additional_args"]["api_base"]).host

    async def async_post_call_success_deployment_hook(
        self, request_data: dict[str, Any], response: Any, call_type: Any
    ) -> None:
        visit, hold = VISIT.get(), _end_attempt(call_type)
        if visit and hold:
            visit.end(hold.release() if asked.is_mocked(request_data) else hold.settle(response))

    async def async_post_call_failure_deployment_hook(
        self, request_data: Mapping[str, Any], exception: Exception, call_type: Any, **more: Any
    ) -> None:
        visit, hold = VISIT.get(), _end_attempt(call_type)
        if visit and hold:
            visit.end(hold.release() if is_unbilled(exception) else hold.estimate())


async def _choose_model(visit: Visit, data: dict[str, Any], call_type: str) -> None:
    """Hold a call whose model is in a downgrade chain, while the router can still send it elsewhere."""
    api, name, team = asked.api_of(call_type), data.get("model"), visit.key and visit.key.team_id
    if api in (None, "unbounded") or not isinstance(name, str) or visit.routing_hold:
        return
    deployment = deployment_named(name, team)
    budgets = visit.enforcer.rules.config.budgets
    chained = {step.lower() for budget in budgets if budget.downgrade for step in budget.downgrade.chain[:-1]}
    if deployment is None or chained.isdisjoint((name.lower(), str(deployment.target.model).lower())):
        return

    def retarget(name: str) -> Target | None:
        found = deployment_named(name, team)
        return found.target if found else None

    call = Call(asked.body_of(data, api), api, visit.labels(), deployment.target, retarget=retarget)
    hold = visit.routing_hold = await visit.take(call)
    data.update(asked.edited(data, hold.edits))
    visit.changes = hold.headers


async def _begin_attempt(visit: Visit, params: dict[str, Any], api: str) -> dict[str, Any] | None:
    if visit.refusal is not None:  # a refusal is no reason to fall back
        raise visit.refusal
    outer = ATTEMPT.get()
    attempt = visit.attempt = Attempt(deployment_of(params), api, outer)
    ATTEMPT.set(attempt)
    if outer and outer.api != api and outer.deployment.name == attempt.deployment.name:
        attempt.hold = outer.pass_hold()  # one call, bridged to another API
    else:
        attempt.hold, visit.routing_hold = visit.routing_hold, None
    readable = asked.is_readable(attempt.deployment, api)
    edits = ()
    if attempt.hold is None and not readable:
        call = Call(asked.body_of(params, api), api, visit.labels(), attempt.deployment.target)
        attempt.hold = await visit.take(call)
        edits = attempt.hold.edits
    if attempt.hold is not None:
        visit.at_end.append(partial(_abandon, visit, attempt, readable))
    return asked.edited(params, edits) if edits else None


def _end_attempt(call_type: Any) -> Hold | None:
    attempt = ATTEMPT.get()
    if attempt is None or attempt.api != asked.api_of(_name_of(call_type)):
        return None
    ATTEMPT.set(attempt.outer)
    return attempt.pass_hold()


def _abandon(visit: Visit, attempt: Attempt, readable: bool) -> None:
    if hold := attempt.pass_hold():
        visit.end(hold.release() if readable else hold.estimate())


def _name_of(call_type: Any) -> str:
    return str(getattr(call_type, "value", call_type))


def _stop(visit: Visit, error: Exception) -> None:
    if refusal := visit.stops(error):
        raise litellm.BadRequestError(stop_message(refusal), model="", llm_provider="earmark") from None
