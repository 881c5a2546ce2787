-- Runs before ext_authz. Its mark tells earmark that edits will be applied, and names the hold, so that the
-- access log can release it even if the client hangs up before Envoy has read earmark's answer.
local source = assert(io.open("/dev/urandom", "rb"))
local prefix = string.format(string.rep("%02x", 10), source:read(10):byte(1, 10))
source:close()
local count = 0

function envoy_on_request(handle)
  count = count + 1
  handle:streamInfo():dynamicMetadata():set("earmark", "mark", string.format("%s%012x", prefix, count))
end

function envoy_on_response() end
