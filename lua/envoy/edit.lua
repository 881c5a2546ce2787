-- Edits a JSON body in place, so that every other byte stays as the client wrote it.
-- earmark has parsed the body already: it is valid, and it repeats no key.
local byte, find, sub = string.byte, string.find, string.sub
local QUOTE, BACKSLASH, COMMA, COLON = 34, 92, 44, 58
local OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST = 123, 125, 91, 93

local function end_of_string(text, at)
  while true do
    at = find(text, '"', at + 1, true)
    local before = at - 1
    while byte(text, before) == BACKSLASH do before = before - 1 end
    if (at - before) % 2 == 1 then return at end
  end
end

local function end_of_value(text, at)
  local first = byte(text, at)
  if first == QUOTE then return end_of_string(text, at) end
  if first ~= OPEN_OBJECT and first ~= OPEN_LIST then return find(text, "[,}%s]", at) - 1 end
  local depth = 1
  repeat
    at = find(text, '["{}%[%]]', at + 1)
    local char = byte(text, at)
    if char == QUOTE then
      at = end_of_string(text, at)
    else
      depth = depth + ((char == OPEN_OBJECT or char == OPEN_LIST) and 1 or -1)
    end
  until depth == 0
  return at
end

local function from_hex(digits) return string.char(tonumber(digits, 16)) end

-- Where a member's key starts, and where its value starts and ends. A key can be spelt with escapes.
local function find_member(text, object, key)
  local at = find(text, "%S", object + 1)
  while byte(text, at) == QUOTE do
    local key_end = end_of_string(text, at)
    local first = find(text, "[^%s:]", key_end + 1)
    local last = end_of_value(text, first)
    if sub(text, at + 1, key_end - 1):gsub("\\u00(%x%x)", from_hex) == key then return at, first, last end
    at = find(text, "[^%s,]", last + 1)
  end
end

local function without_member(text, start, last)
  local after = find(text, "%S", last + 1)
  if byte(text, after) == COMMA then return sub(text, 1, start - 1) .. sub(text, after + 1) end
  repeat start = start - 1 until byte(text, start) > 32
  return sub(text, 1, byte(text, start) == COMMA and start - 1 or start) .. sub(text, last + 1)
end

-- Set the value at a path of keys. An empty value removes the key.
local function set(text, keys, value)
  local object = find(text, "{", 1, true)
  for depth, key in ipairs(keys) do
    local start, first, last = find_member(text, object, key)
    if start and depth < #keys and byte(text, first) == OPEN_OBJECT then
      object = first
    elseif value == "" then
      return start and depth == #keys and without_member(text, start, last) or text
    else
      for inner = #keys, depth + 1, -1 do value = '{"' .. keys[inner] .. '":' .. value .. "}" end
      if start then return sub(text, 1, first - 1) .. value .. sub(text, last + 1) end
      local comma = byte(text, (find(text, "%S", object + 1))) == QUOTE and "," or ""
      return sub(text, 1, object) .. '"' .. key .. '":' .. value .. comma .. sub(text, object + 1)
    end
  end
end

-- Edits read like a query string: `max_tokens=100&stream_options/include_usage=true`.
local function apply_edits(text, edits)
  for path, value in edits:gmatch("([^&=]+)=([^&]*)") do
    local keys = {}
    for key in path:gmatch("[^/]+") do keys[#keys + 1] = key end
    text = set(text, keys, (value:gsub("%%(%x%x)", from_hex)))
  end
  return text
end
