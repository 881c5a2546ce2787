"""The Envoy door: an ext_authz service that holds, and an access log service that settles."""
