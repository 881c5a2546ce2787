# earmark on an Envoy Gateway listener that carries only LLM traffic.
#
# NOT RUN IN ENVOY GATEWAY: it is written from that project's documentation. The tests apply the patches to a
# plain Envoy's config and make calls through it, which checks the values but not the resource names.
#
# A SecurityPolicy alone would hold and never settle, so this patches the xDS config. It assumes that:
# - Envoy Gateway's own config has `extensionApis: {enableEnvoyPatchPolicy: true}`;
# - the Gateway `llm` has an HTTP listener on port 80 with one route. Under the older xDS name scheme, write
#   NAMESPACE/GATEWAY/LISTENER for both `tcp-80` and `http-80`;
# - that route has `timeouts: {request: 0s}` and no retry policy;
# - Envoy's pods mount the output of `earmark envoy-config --write-lua` at /etc/earmark.
# The filters go first. To read JWT claims, raise their three positions past the jwt_authn filter.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyPatchPolicy
metadata: {name: earmark, namespace: default}
spec:
  targetRef: {group: gateway.networking.k8s.io, kind: Gateway, name: llm}
  type: JSONPatch
  jsonPatches:
    - type: type.googleapis.com/envoy.config.cluster.v3.Cluster
      name: earmark
      operation:
        op: add
        path: ""
        value:
          name: earmark
          type: STRICT_DNS
          load_assignment:
            cluster_name: earmark
            endpoints:
              - lb_endpoints:
                  - endpoint:
                      address: {socket_address: {address: earmark.earmark.svc.cluster.local, port_value: 9191}}
          circuit_breakers: {thresholds: [{max_requests: 100000, max_pending_requests: 100000}]}
          typed_extension_protocol_options:
            envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
              "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
              explicit_http_config: {http2_protocol_options: {max_concurrent_streams: 16}}
    - type: &listener type.googleapis.com/envoy.config.listener.v3.Listener
      name: tcp-80
      operation:
        op: add
        path: /default_filter_chain/filters/0/typed_config/http_filters/0
        value:
          name: earmark.mark
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
            default_source_code: {filename: /etc/earmark/mark.lua}
    - type: *listener
      name: tcp-80
      operation:
        op: add
        path: /default_filter_chain/filters/0/typed_config/http_filters/1
        value:
          name: envoy.filters.http.ext_authz
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
            status_on_error: {code: ServiceUnavailable}
            grpc_service: {envoy_grpc: {cluster_name: earmark}, timeout: 15s}
            encode_raw_headers: true
            with_request_body: {max_request_bytes: 134217728, pack_as_bytes: true}
            metadata_context_namespaces: [earmark, envoy.filters.http.jwt_authn]
    - type: *listener
      name: tcp-80
      operation:
        op: add
        path: /default_filter_chain/filters/0/typed_config/http_filters/2
        value:
          name: earmark.filter
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
            default_source_code: {filename: /etc/earmark/filter.lua}
    - type: *listener
      name: tcp-80
      operation:
        op: add
        path: /default_filter_chain/filters/0/typed_config/access_log/-
        value:
          name: earmark
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig
            common_config:
              log_name: earmark
              buffer_flush_interval: 0.05s
              grpc_service: {envoy_grpc: {cluster_name: earmark}}
              buffer_size_bytes: 1048576
    - type: *listener
      name: tcp-80
      operation:
        op: add
        path: /default_filter_chain/filters/0/typed_config/access_log_options
        value: {access_log_flush_interval: 10s}
    - type: type.googleapis.com/envoy.config.route.v3.RouteConfiguration
      name: http-80
      operation:
        op: add
        path: /virtual_hosts/0/routes/0/typed_per_filter_config
        value:
          envoy.filters.http.ext_authz:
            "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
            check_settings:
              context_extensions: {provider: openai, host: api.openai.com}
