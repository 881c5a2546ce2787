# What to add to an Envoy that already runs: the five numbered parts. The rest stands for your own config.
# First write the two Lua files: earmark envoy-config --write-lua /etc/earmark
# The tests run this file in real Envoy.
node: {id: gateway, cluster: gateway}
static_resources:
  listeners:
    - address: {socket_address: {address: 127.0.0.1, port_value: 8080}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: gateway

                # 1. earmark and the provider must read a path in the same way.
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST

                # 2. The access log settles. Its periodic entries keep a long stream's hold alive.
                access_log_options: {access_log_flush_interval: 10s}
                access_log:
                  - name: earmark
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig
                      common_config:
                        log_name: earmark
                        grpc_service: {envoy_grpc: {cluster_name: earmark}}
                        buffer_flush_interval: 0.05s
                        buffer_size_bytes: 1048576

                http_filters:
                  # 3. All three, in this order: after jwt_authn, and after any filter that changes the body.
                  - name: earmark.mark
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code: {filename: /etc/earmark/mark.lua}
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      grpc_service: {envoy_grpc: {cluster_name: earmark}, timeout: 15s}  # above max_wait
                      with_request_body: {max_request_bytes: 134217728, pack_as_bytes: true}
                      encode_raw_headers: true
                      metadata_context_namespaces: [earmark, envoy.filters.http.jwt_authn]
                      status_on_error: {code: ServiceUnavailable}
                  - name: earmark.filter
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code: {filename: /etc/earmark/filter.lua}

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: provider
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          # 4. No time-out and no retry policy. Tell earmark whose prices apply.
                          route: {cluster: provider, timeout: 0s}
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              check_settings:
                                context_extensions: {provider: openai}

  clusters:
    - name: provider
      load_assignment:
        cluster_name: provider
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 4000}}}

    # 5. `earmark serve --grpc 127.0.0.1:9191`
    - name: earmark
      circuit_breakers: {thresholds: [{max_requests: 100000, max_pending_requests: 100000}]}
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http2_protocol_options: {max_concurrent_streams: 16}}
      load_assignment:
        cluster_name: earmark
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9191}}}
