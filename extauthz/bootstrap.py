"""Writes Envoy's config."""

from dataclasses import dataclass
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import yaml

from earmark.config import Config
from earmark.extauthz import names
from earmark.extauthz.addresses import Address, Upstream
from earmark.wire import MAX_BODY_BYTES

Yaml = dict[str, Any]

_FILTER_PARTS = ("edit", "fields", "sieve", "digest", "filter")
_CHECK_MARGIN_SECONDS = 5
_IDLE_SECONDS = 3600  # a reasoning model can think for a long time before its first byte
_MAX_REQUESTS = 100_000  # Envoy's default of 1,024 would refuse callers that are only waiting their turn
_AUTHZ = "envoy.filters.http.ext_authz"


@dataclass(frozen=True)
class Gateway:
    listen: Address
    upstream: Upstream
    authz: Address
    config: Config
    provider: str | None
    ca_file: str
    authz_http: Address | None = None

    @property
    def settings(self) -> dict[str, str]:
        return {"host": self.upstream.address.host} | ({"provider": self.provider} if self.provider else {})

    @property
    def fails_open(self) -> bool:
        return self.config.all_shadow or (self.config.on_outage == "open" and not self.config.keys.required)


def lua_source(*parts: str) -> str:
    folder = files("earmark.lua") / "envoy"
    return "\n".join((folder / f"{part}.lua").read_text() for part in parts or _FILTER_PARTS)


def render(gateway: Gateway) -> str:
    clusters = [_provider_cluster(gateway), _grpc_cluster(gateway.authz)]
    if gateway.authz_http:
        clusters.append(_cluster("earmark-http", gateway.authz_http))
    listener = {
        "name": "llm",
        "address": _socket(gateway.listen),
        "filter_chains": [{"filters": [_connection_manager(gateway)]}],
    }
    bootstrap = {
        "node": {"id": "earmark", "cluster": "earmark"},
        "static_resources": {"clusters": clusters, "listeners": [listener]},
    }
    return "# Written by `earmark envoy-config`.\n" + yaml.dump(
        bootstrap, Dumper=_Dumper, sort_keys=False, width=120
    )


def _typed(kind: str, **fields: Any) -> Yaml:
    return {"@type": f"type.googleapis.com/envoy.extensions.{kind}", **fields}


def _extension(name: str, kind: str, /, **fields: Any) -> Yaml:
    return {"name": name, "typed_config": _typed(kind, **fields)}


def _seconds(seconds: float) -> str:
    return f"{seconds:.3f}".rstrip("0").rstrip(".") + "s"


def _connection_manager(gateway: Gateway) -> Yaml:
    return _extension(
        "envoy.filters.network.http_connection_manager",
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix="llm",
        normalize_path=True,
        merge_slashes=True,
        path_with_escaped_slashes_action="REJECT_REQUEST",
        generate_request_id=False,
        stream_idle_timeout=_seconds(_IDLE_SECONDS),
        route_config={"virtual_hosts": [{"name": "provider", "domains": ["*"], "routes": [_route(gateway)]}]},
        access_log=[_access_log()],
        access_log_options={"access_log_flush_interval": _seconds(max(gateway.config.hold_ttl / 3, 0.1))},
        http_filters=[
            _lua(lua_source("mark")),
            _authz(gateway),
            _lua(lua_source()),
            _extension(
                "envoy.filters.http.router", "filters.http.router.v3.Router", suppress_envoy_headers=True
            ),
        ],
    )


def _route(gateway: Gateway) -> Yaml:
    per_route = _typed(
        "filters.http.ext_authz.v3.ExtAuthzPerRoute", check_settings={"context_extensions": gateway.settings}
    )
    return {
        "match": {"prefix": "/"},
        "route": {"cluster": "provider", "timeout": "0s", "host_rewrite_literal": gateway.upstream.authority},
        "typed_per_filter_config": {_AUTHZ: per_route},
    }


def _lua(source: str) -> Yaml:
    return _extension(
        "envoy.filters.http.lua", "filters.http.lua.v3.Lua", default_source_code={"inline_string": source}
    )


def _authz(gateway: Gateway) -> Yaml:
    timeout = _seconds(gateway.config.max_wait + _CHECK_MARGIN_SECONDS)
    return _extension(
        _AUTHZ,
        "filters.http.ext_authz.v3.ExtAuthz",
        transport_api_version="V3",
        **(_http_service(gateway, timeout) if gateway.authz_http else _grpc_service(timeout)),
        with_request_body={
            "max_request_bytes": MAX_BODY_BYTES,
            "allow_partial_message": gateway.config.all_shadow,  # or Envoy itself would refuse a large body
            "pack_as_bytes": True,
        },
        failure_mode_allow=gateway.fails_open,
        status_on_error={"code": "ServiceUnavailable"},
    )


def _grpc_service(timeout: str) -> Yaml:
    return {
        "grpc_service": {
            "envoy_grpc": {"cluster_name": "earmark"},
            "timeout": timeout,
            "initial_metadata": [{"key": names.BODY_BYTES, "value": "%BYTES_RECEIVED%"}],
        },
        "encode_raw_headers": True,
        "metadata_context_namespaces": [names.FILTER, names.JWT],
    }


def _http_service(gateway: Gateway, timeout: str) -> Yaml:
    settings = ";".join(f"{key}={quote(value, safe='')}" for key, value in gateway.settings.items())
    mark = {"key": names.MARK, "value": f"%DYNAMIC_METADATA({names.FILTER}:mark)%"}
    return {
        "http_service": {
            "server_uri": {
                "uri": f"http://{gateway.authz_http}",
                "cluster": "earmark-http",
                "timeout": timeout,
            },
            "path_prefix": names.SETTINGS_PREFIX + settings,
            "authorization_request": {"headers_to_add": [mark]},
            "authorization_response": {
                "dynamic_metadata_from_headers": {"patterns": [{"prefix": "x-earmark-"}]},
                "allowed_client_headers_on_success": {"patterns": [{"prefix": "x-budget-"}]},
            },
        },
        "allowed_headers": {"patterns": [{"safe_regex": {"regex": "[^:].*"}}]},
        "disallowed_headers": {
            "patterns": [{"exact": name} for name in (names.MARK, "expect", "transfer-encoding")]
        },
    }


def _access_log() -> Yaml:
    return _extension(
        "envoy.access_loggers.http_grpc",
        "access_loggers.grpc.v3.HttpGrpcAccessLogConfig",
        common_config={
            "log_name": "earmark",
            "transport_api_version": "V3",
            "grpc_service": {"envoy_grpc": {"cluster_name": "earmark"}},
            "buffer_flush_interval": "0.05s",
            "buffer_size_bytes": 2**20,
        },
    )


def _socket(address: Address) -> Yaml:
    return {"socket_address": {"address": address.host, "port_value": address.port}}


def _cluster(name: str, address: Address) -> Yaml:
    limits = dict.fromkeys(("max_connections", "max_pending_requests", "max_requests"), _MAX_REQUESTS)
    endpoint = {"endpoint": {"address": _socket(address)}}
    return {
        "name": name,
        **(
            {"type": "STATIC"}
            if address.is_ip
            else {"type": "STRICT_DNS", "dns_lookup_family": "V4_PREFERRED"}
        ),
        "connect_timeout": "5s",
        "circuit_breakers": {"thresholds": [limits]},
        "load_assignment": {"cluster_name": name, "endpoints": [{"lb_endpoints": [endpoint]}]},
    }


def _grpc_cluster(address: Address) -> Yaml:
    kind = "upstreams.http.v3.HttpProtocolOptions"
    options = _typed(kind, explicit_http_config={"http2_protocol_options": {}})
    return _cluster("earmark", address) | {
        "typed_extension_protocol_options": {f"envoy.extensions.{kind}": options}
    }


def _provider_cluster(gateway: Gateway) -> Yaml:
    address = gateway.upstream.address
    cluster = _cluster("provider", address)
    if not address.is_ip:
        cluster["type"] = "LOGICAL_DNS"
    if gateway.upstream.is_tls:
        name = {"san_type": "IP_ADDRESS" if address.is_ip else "DNS", "matcher": {"exact": address.host}}
        validation = {"trusted_ca": {"filename": gateway.ca_file}, "match_typed_subject_alt_names": [name]}
        cluster["transport_socket"] = _extension(
            "envoy.transport_sockets.tls",
            "transport_sockets.tls.v3.UpstreamTlsContext",
            **({} if address.is_ip else {"sni": address.host}),
            common_tls_context={
                "tls_params": {"tls_maximum_protocol_version": "TLSv1_3"},
                "validation_context": validation,
            },
        )
    return cluster


class _Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)
