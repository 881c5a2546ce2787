"""Writes a complete Envoy config."""

import json
from typing import Any

import yaml

from earmark.errors import BudgetUnavailable, Refusal, RequestTooLarge
from earmark.extauthz import filters, names, xds
from earmark.extauthz.gateway import Gateway
from earmark.extauthz.xds import Yaml
from earmark.wire import MAX_BODY_BYTES

_IDLE_SECONDS = 3600  # a reasoning model can think for a long time before its first byte
_TOO_LARGE = RequestTooLarge(f"The request body has more than {MAX_BODY_BYTES:,} bytes.")
_NO_ANSWER = BudgetUnavailable("`earmark serve` or its ledger is out of reach.", retry_after=1)


def render(gateway: Gateway) -> str:
    clusters = [
        xds.upstream_cluster("provider", gateway.upstream, gateway.ca_file),
        xds.grpc_cluster(filters.GRPC_CLUSTER, gateway.authz),
    ]
    if gateway.authz_http:
        clusters.append(xds.cluster(filters.HTTP_CLUSTER, gateway.authz_http))
    listener = {
        "name": "llm",
        "address": xds.socket(gateway.listen),
        # Where a partial body is allowed, ext_authz does not raise this limit by itself.
        **({"per_connection_buffer_limit_bytes": 2 * MAX_BODY_BYTES} if gateway.is_shadow else {}),
        "filter_chains": [{"filters": [_connection_manager(gateway)]}],
    }
    bootstrap = {
        "node": {"id": "earmark", "cluster": "earmark"},
        "static_resources": {"clusters": clusters, "listeners": [listener]},
    }
    text = yaml.dump(bootstrap, Dumper=_Dumper, sort_keys=False, width=120)
    return f"# Written by `earmark envoy-config`.\n{text}"


def _connection_manager(gateway: Gateway) -> Yaml:
    router = xds.extension(
        "envoy.filters.http.router", "filters.http.router.v3.Router", suppress_envoy_headers=True
    )
    routes = [_route(gateway)] if gateway.is_shadow else [_too_large_route(), _route(gateway)]
    return xds.extension(
        "envoy.filters.network.http_connection_manager",
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix="llm",
        **({} if gateway.is_shadow else _path_rules(gateway)),
        generate_request_id=False,
        stream_idle_timeout=xds.duration(_IDLE_SECONDS),
        route_config={"virtual_hosts": [{"name": "provider", "domains": ["*"], "routes": routes}]},
        local_reply_config={"mappers": [_local_reply(_TOO_LARGE), _local_reply(_NO_ANSWER, "UAEX")]},
        access_log=[filters.access_log()],
        access_log_options={"access_log_flush_interval": xds.duration(gateway.report_seconds)},
        http_filters=[*filters.http_filters(gateway), router],
    )


def _path_rules(gateway: Gateway) -> Yaml:
    slashes = "KEEP_UNCHANGED" if gateway.has_escaped_slashes else "REJECT_REQUEST"
    return {"normalize_path": True, "merge_slashes": True, "path_with_escaped_slashes_action": slashes}


def _route(gateway: Gateway) -> Yaml:
    route = {
        "match": {"prefix": "/"},
        "route": {"cluster": "provider", "timeout": "0s", "host_rewrite_literal": gateway.upstream.authority},
        **_for_check(check_settings={"context_extensions": gateway.settings}),
    }
    if gateway.key_env:
        header = dict(zip(("key", "value"), gateway.key_header, strict=True))
        route["request_headers_to_add"] = [{"header": header, "append_action": "OVERWRITE_IF_EXISTS_OR_ADD"}]
    return route


def _too_large_route() -> Yaml:
    """Refuses a body by its stated length, before any of it is buffered."""
    length = {"name": "content-length", "range_match": {"start": MAX_BODY_BYTES + 1, "end": 2**53}}
    return {
        "match": {"prefix": "/", "headers": [length]},
        "direct_response": {"status": _TOO_LARGE.status},
        **_for_check(disabled=True),
    }


def _for_check(**settings: Any) -> Yaml:
    per_route = xds.typed("filters.http.ext_authz.v3.ExtAuthzPerRoute", **settings)
    return {"typed_per_filter_config": {names.VERDICT: per_route}}


def _local_reply(refusal: Refusal, *flags: str) -> Yaml:
    """Words a refusal of Envoy's own as earmark would."""
    status = {
        "op": "EQ",
        "value": {"default_value": refusal.status, "runtime_key": f"earmark.{refusal.code}"},
    }
    not_ours = {"filter": names.VERDICT, "path": [{"key": names.REFUSED}], "value": {"bool_match": False}}
    conditions = [
        {"status_code_filter": {"comparison": status}},
        {"metadata_filter": {"matcher": not_ours, "match_if_key_not_found": True}},
        *({"response_flag_filter": {"flags": [flag]}} for flag in flags),
    ]
    body = {"inline_string": json.dumps(refusal.body())}
    return {
        "filter": {"and_filter": {"filters": conditions}},
        "headers_to_add": [
            {"header": {"key": key, "value": value}} for key, value in refusal.headers.items()
        ],
        "body_format_override": {"content_type": "application/json", "text_format_source": body},
    }


class _Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)
