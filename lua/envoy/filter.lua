-- Runs after ext_authz. It applies earmark's edits to the request, and copies the usage out of the response
-- as the chunks pass, for the access log to carry. It holds no response back.
local VERDICT, OURS = "envoy.filters.http.ext_authz", "earmark"
local KEY_HEADERS = {"authorization", "x-api-key", "api-key", "x-goog-api-key"}

local function verdict_of(handle)
  return handle:streamInfo():dynamicMetadata():get(VERDICT) or NOTHING
end

-- The metadata object does not outlive a yield, so it is fetched for each write.
local function publish(handle, key, value)
  handle:streamInfo():dynamicMetadata():set(OURS, key, value)
end

-- earmark has these removed too, but it may be down, with Envoy set to let requests through.
local function remove_tokens(headers)
  headers:remove("x-earmark-sub-budget")
  for _, name in ipairs(KEY_HEADERS) do
    if find(" " .. (headers:get(name) or ""), "[ ,]ek%-") then headers:remove(name) end
  end
end

local function edit_path(headers, new_path)
  local path, query = headers:get(":path"):match("^([^?]*)%??(.*)")
  local others, keys = ("&" .. query):gsub("&key=ek%-[^&]*", "")
  if new_path or keys > 0 then
    headers:replace(":path", (new_path or path) .. (#others > 1 and "?" .. sub(others, 2) or ""))
  end
end

local function edit_body(handle, edits)
  local body = handle:body()
  local size = body:setBytes(apply_edits(body:getBytes(0, body:length()), edits))
  if handle:headers():get("content-length") then handle:headers():replace("content-length", size) end
  publish(handle, "edited", true)
end

local function edit_request(handle)
  local verdict = verdict_of(handle)
  if not verdict["x-earmark-ticket"] then remove_tokens(handle:headers()) end
  edit_path(handle:headers(), verdict["x-earmark-path"])
  if verdict["x-earmark-edits"] then edit_body(handle, verdict["x-earmark-edits"]) end
end

function envoy_on_request(handle)
  -- After a script's error Envoy would send the request as it is, which the hold does not pay for.
  local ok, reason = pcall(edit_request, handle)
  if not ok then
    handle:logErr("earmark could not edit a request: " .. tostring(reason))
    handle:respond({[":status"] = "503"}, "earmark could not edit the request.")
  end
end

function envoy_on_response(handle)
  local headers = handle:headers()
  local is_plain = (headers:get("content-encoding") or "identity") == "identity"
  local digest = is_plain and verdict_of(handle)["x-earmark-ticket"] and Digest.new(headers:get("content-type") or "")
  if not digest then return end
  if digest.is_stream then publish(handle, "output", "0 0") end
  for chunk in handle:bodyChunks() do
    digest:feed(chunk:getBytes(0, chunk:length()))
    -- At once, since a client may hang up as soon as it has read the last event.
    if digest.changed then publish(handle, "digest", digest:text()) end
    if digest.is_stream then
      publish(handle, "output", string.format("%d %d", digest.sieve.output_bytes, digest.sieve.output_events))
    end
    digest.changed = false
  end
end
