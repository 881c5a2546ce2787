-- Runs before ext_authz. Its mark tells earmark that edits will be applied. It also names the hold, so the
-- access log can release the hold even if the client hangs up before Envoy has read earmark's answer.
local HEX = string.rep("%02x", 16)
local random = assert(io.open("/dev/urandom", "rb"))

function envoy_on_request(handle)
  handle:streamInfo():dynamicMetadata():set("earmark", "mark", HEX:format(random:read(16):byte(1, 16)))
end
