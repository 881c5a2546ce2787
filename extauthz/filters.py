"""The filters and the access log that tie an Envoy to `earmark serve`."""

from importlib.resources import files
from urllib.parse import quote

from earmark.extauthz import names
from earmark.extauthz.gateway import Gateway
from earmark.extauthz.xds import Yaml, duration, extension
from earmark.wire import MAX_BODY_BYTES

GRPC_CLUSTER, HTTP_CLUSTER = "earmark", "earmark-http"
SCRIPTS = {"mark": ("mark",), "filter": ("edit", "fields", "sieve", "digest", "filter")}


def lua_source(script: str) -> str:
    folder = files("earmark.lua") / "envoy"
    return "\n".join((folder / f"{part}.lua").read_text() for part in SCRIPTS[script])


def http_filters(gateway: Gateway) -> list[Yaml]:
    return [_lua("mark"), _authz(gateway), _lua("filter")]


def _lua(script: str) -> Yaml:
    source = {"inline_string": lua_source(script)}
    return extension(f"earmark.{script}", "filters.http.lua.v3.Lua", default_source_code=source)


def _authz(gateway: Gateway) -> Yaml:
    return extension(
        names.VERDICT,
        "filters.http.ext_authz.v3.ExtAuthz",
        transport_api_version="V3",
        **(_http_service(gateway) if gateway.authz_http else _grpc_service(gateway)),
        encode_raw_headers=True,  # or repeated headers are joined into one
        with_request_body={
            "max_request_bytes": MAX_BODY_BYTES,
            "allow_partial_message": gateway.is_shadow,  # or Envoy itself would refuse a large body
            "pack_as_bytes": True,
        },
        failure_mode_allow=gateway.fails_open,
        status_on_error={"code": "ServiceUnavailable"},
    )


def _grpc_service(gateway: Gateway) -> Yaml:
    return {
        "grpc_service": {
            "envoy_grpc": {"cluster_name": GRPC_CLUSTER},
            "timeout": duration(gateway.check_seconds),
        },
        "metadata_context_namespaces": [names.FILTER, names.JWT],
    }


def _http_service(gateway: Gateway) -> Yaml:
    pairs = gateway.settings | {names.MARKED: "true"}
    settings = ";".join(f"{key}={quote(value, safe='')}" for key, value in pairs.items())
    mark = {"key": names.MARK, "value": f"%DYNAMIC_METADATA({names.FILTER}:mark)%"}
    server = {"uri": f"http://{gateway.authz_http}", "cluster": HTTP_CLUSTER}
    # Envoy obeys x-envoy- headers on the check too, so a client could make it time out.
    hidden = [
        {"prefix": "x-envoy-"},
        *({"exact": name} for name in (names.MARK, "expect", "transfer-encoding")),
    ]
    return {
        "http_service": {
            "server_uri": server | {"timeout": duration(gateway.check_seconds)},
            "path_prefix": names.SETTINGS_PREFIX + settings,
            "authorization_request": {"headers_to_add": [mark]},
            "authorization_response": {
                "dynamic_metadata_from_headers": {"patterns": [{"prefix": "x-earmark-"}]},
                "allowed_client_headers_on_success": {"patterns": [{"prefix": "x-budget-"}]},
            },
        },
        "allowed_headers": {"patterns": [{"safe_regex": {"regex": "[^:].*"}}]},
        "disallowed_headers": {"patterns": hidden},
    }


def access_log() -> Yaml:
    return extension(
        "envoy.access_loggers.http_grpc",
        "access_loggers.grpc.v3.HttpGrpcAccessLogConfig",
        common_config={
            "log_name": "earmark",
            "transport_api_version": "V3",
            "grpc_service": {"envoy_grpc": {"cluster_name": GRPC_CLUSTER}},
            "buffer_flush_interval": "0.05s",
            "buffer_size_bytes": 2**20,
        },
    )
