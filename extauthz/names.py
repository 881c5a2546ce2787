"""The names that the service, the Lua filter and Envoy's config agree on."""

# Namespaces of dynamic metadata.
VERDICT = "envoy.filters.http.ext_authz"
FILTER = "earmark"
JWT = "envoy.filters.http.jwt_authn"

# Keys of a verdict. Over HTTP they travel as headers of the check's response.
TICKET = "x-earmark-ticket"
EDITS = "x-earmark-edits"
PATH = "x-earmark-path"

# What Envoy adds to a check.
BODY_BYTES = "x-earmark-body-bytes"
MARK = "x-earmark-mark"
SETTINGS_PREFIX = "/earmark;"

KEY_HEADERS = ("authorization", "x-api-key", "api-key", "x-goog-api-key")
