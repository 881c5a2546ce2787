# earmark on an Istio egress gateway that carries only LLM traffic.
#
# NOT RUN IN ISTIO: it is written from Istio's documentation. The tests put the patches' values into a plain
# Envoy and make calls through it, which checks the values but not the `match` rules.
#
# It assumes that:
# - a Service `earmark` in the namespace `earmark` has port 9191, named grpc;
# - a Gateway and a VirtualService lead plain HTTP for api.openai.com through the gateway, which adds the TLS;
# - that VirtualService sets `retries: {attempts: 0}`, since Istio retries by default;
# - the gateway's pods mount the output of `earmark envoy-config --write-lua` at /etc/earmark.
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata: {name: earmark, namespace: istio-system}
spec:
  workloadSelector:
    labels: {istio: llm-egressgateway}
  configPatches:
    - applyTo: NETWORK_FILTER
      match:
        context: GATEWAY
        listener: {filterChain: {filter: {name: envoy.filters.network.http_connection_manager}}}
      patch:
        operation: MERGE
        value:
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
            normalize_path: true
            merge_slashes: true
            path_with_escaped_slashes_action: REJECT_REQUEST
            access_log_options: {access_log_flush_interval: 10s}
            access_log:
              - name: earmark
                typed_config:
                  "@type": type.googleapis.com/envoy.extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig
                  common_config:
                    log_name: earmark
                    buffer_flush_interval: 0.05s
                    buffer_size_bytes: 1048576
                    grpc_service: &earmark
                      envoy_grpc:
                        cluster_name: outbound|9191||earmark.earmark.svc.cluster.local
                        authority: earmark.earmark.svc.cluster.local
    - applyTo: HTTP_FILTER
      match: &router
        context: GATEWAY
        listener:
          filterChain:
            filter:
              name: envoy.filters.network.http_connection_manager
              subFilter: {name: envoy.filters.http.router}
      patch:
        operation: INSERT_BEFORE
        value:
          name: earmark.mark
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
            default_source_code: {filename: /etc/earmark/mark.lua}
    - applyTo: HTTP_FILTER
      match: *router
      patch:
        operation: INSERT_BEFORE
        value:
          name: envoy.filters.http.ext_authz
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
            grpc_service: {<<: *earmark, timeout: 15s}
            metadata_context_namespaces: [earmark, envoy.filters.http.jwt_authn]
            encode_raw_headers: true
            with_request_body: {max_request_bytes: 134217728, pack_as_bytes: true}
            status_on_error: {code: ServiceUnavailable}
    - applyTo: HTTP_FILTER
      match: *router
      patch:
        operation: INSERT_BEFORE
        value:
          name: earmark.filter
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
            default_source_code: {filename: /etc/earmark/filter.lua}
    - applyTo: HTTP_ROUTE
      match: {context: GATEWAY}
      patch:
        operation: MERGE
        value:
          typed_per_filter_config:
            envoy.filters.http.ext_authz:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
              check_settings:
                context_extensions: {provider: openai, host: api.openai.com}
