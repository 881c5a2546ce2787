"""The names that the service, the Lua filters and Envoy's config agree on."""

# Namespaces of dynamic metadata.
VERDICT = "envoy.filters.http.ext_authz"
FILTER = "earmark"
JWT = "envoy.filters.http.jwt_authn"

# Keys of a verdict. Over HTTP they travel as headers of the check's response.
TICKET = "x-earmark-ticket"
EDITS = "x-earmark-edits"
PATH = "x-earmark-path"
REFUSED = "x-earmark-refused"

SHADOW = "shadow"  # the setting which says that Envoy's config was printed for shadow

# What Envoy adds to a check over HTTP, which carries no metadata.
MARK = "x-earmark-mark"
MARKED = "marked"  # the setting which says that Envoy writes that header
SETTINGS_PREFIX = "/earmark;"

KEY_HEADERS = ("authorization", "x-api-key", "api-key", "x-goog-api-key")
# With these a client has Envoy send the call more than once.
RETRY_HEADERS = frozenset(
    {
        "x-envoy-retry-on",
        "x-envoy-retry-grpc-on",
        "x-envoy-max-retries",
        "x-envoy-retriable-header-names",
        "x-envoy-retriable-status-codes",
        "x-envoy-hedge-on-per-try-timeout",
        "x-envoy-upstream-rq-per-try-timeout-ms",
    }
)
