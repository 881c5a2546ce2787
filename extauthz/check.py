"""Turns a request into a call for the enforcer, and the enforcer's answer into a verdict for Envoy."""

import logging
import time
from collections.abc import Mapping
from functools import partial

from earmark.admission import SUB_BUDGET_HEADER, Call, poll_call
from earmark.enforcer import Enforcer
from earmark.errors import BudgetUnavailable, InvalidCredential, InvalidRequest, Refusal
from earmark.extauthz import names
from earmark.extauthz.request import Request, hold_id_of
from earmark.extauthz.verdict import Verdict, allow, allow_held, deny
from earmark.pricing import Target
from earmark.wire import Route, api_version_of, call_headers, is_poll

logger = logging.getLogger("earmark")

# Envoy logs a call a moment after its reply, and a client's next turn can come sooner.
_LOG_LAG_SECONDS = 0.25  # several of the log's flushes


class Checker:
    def __init__(self, enforcer: Enforcer) -> None:
        self._enforcer = enforcer
        self._has_warned_of_shadow = False

    async def check(self, request: Request) -> Verdict:
        try:
            return await self._check(request)
        except Exception:
            # Under `failure_mode_allow`, a client that could cause an error would pass for free.
            logger.exception("A check failed.")
            if self._enforcer.rules.shadow:
                return allow(request, {})
            return deny(request, InvalidRequest("earmark could not read this request. Its log says why."))

    def refuse(
        self, request: Request, refusal: Refusal, labels: Mapping[str, object] | None = None
    ) -> Verdict:
        """For a refusal that the door found by itself. Without labels, any budget may apply."""
        keys, needs_key = request.keys(), self._enforcer.rules.config.keys.required
        has_token = labels is None or needs_key or bool(keys) or SUB_BUDGET_HEADER in request.headers
        if self._enforcer.waives(refusal, labels or {}, request.path, has_token=has_token):
            return allow(request, keys)
        return deny(request, refusal)

    async def _check(self, request: Request) -> Verdict:
        rules = self._enforcer.rules
        if names.SHADOW in request.settings and not rules.shadow:
            self._warn_of_shadow()
        new_path = None if rules.shadow else request.merge_slashes()
        keys = request.keys()
        labels: Mapping[str, object] = {}
        try:
            labels = rules.identity.labels(request.lookup)
            route = request.route()
            if route.api is None:
                await self._verify_key(_one_key(keys))
                if is_poll(request.method, request.path):
                    return allow_held(request, keys, await self._enforcer.admit(poll_call()), new_path)
                return allow(request, keys, new_path)
            call = _call(request, route, route.api, labels, _one_key(keys))
            call.rules = rules
        except Refusal as refusal:
            return self.refuse(request, refusal, labels)
        try:
            hold = await self._enforcer.admit(call)
        except Refusal as refusal:
            return deny(request, refusal)
        if hold.downgraded_from and route.model is not None:
            new_path = request.path_to(route, hold.ticket.target.alias or "") or ""
        return allow_held(request, keys, hold, new_path)

    def _warn_of_shadow(self) -> None:
        if not self._has_warned_of_shadow:
            self._has_warned_of_shadow = True
            logger.warning(
                "Budgets are enforced, but Envoy's config was printed for shadow, so it lets every call "
                "through while `earmark serve` is down. Run `earmark envoy-config` again."
            )

    async def _verify_key(self, key: str | None) -> None:
        """Envoy may hold the provider's key, and a free route can read or delete what the provider stores."""
        if key is not None:
            await self._enforcer.controls.grants.verify(key)
        elif self._enforcer.rules.config.keys.required:
            raise InvalidCredential("This gateway needs an earmark key. Send it as the API key.")


def _call(request: Request, route: Route, api: str, labels: Mapping[str, object], key: str | None) -> Call:
    settings = request.settings
    target = Target(settings.get("provider"), route.model, host=settings.get("host"))
    is_form = request.is_form()
    return Call(
        request.read_body(api, is_form=is_form),
        api,
        labels,
        target,
        path=request.path,
        headers=call_headers(request.headers),
        size=None if is_form else len(request.body),
        editable=not is_form and request.is_editable(),
        attempts=_attempts(settings["attempts"]) if "attempts" in settings else 1,
        api_version=api_version_of(request.path),
        takes_keys=True,
        hold_id=hold_id_of(request.mark) if request.mark else None,
        key=key,
        sub_budget=request.header(SUB_BUDGET_HEADER),
        max_wait_seconds=max(request.answer_by - time.monotonic(), 0),
        settle_lag_seconds=_LOG_LAG_SECONDS,
        retarget=partial(_retarget, request, route, target),
    )


def _one_key(keys: Mapping[str, str]) -> str | None:
    if len(keys) > 1 and len(set(keys.values())) > 1:
        raise InvalidRequest("The request carries two different earmark keys.")
    return next(iter(keys.values()), None)


def _attempts(setting: str) -> int:
    if not (setting.isascii() and setting.isdigit() and int(setting) > 0):
        raise BudgetUnavailable("In Envoy's config, earmark's `attempts` must be a whole number above zero.")
    return int(setting)


def _retarget(request: Request, route: Route, target: Target, model: str) -> Target | None:
    if route.model is not None and request.path_to(route, model) is None:
        return None
    return target._replace(model=model)
