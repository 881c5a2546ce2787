-- The ledger is one script: the files of this folder, joined in the order that earmark.ledger.script gives.
-- KEYS[1] is the partition's meta hash, ARGV[1] the settings, and each further argument an operation.
-- It returns the store's time, then one reply for each operation.

local FORMAT = '1.1' -- a ledger has format 1 until it uses what formats.lua names

-- An operation is JSON, unless its first byte is one of these: see earmark.ledger.packing.
local RESERVE, RESERVE_LAYOUT = 1, '>xddddBI4c0I4c0' -- least, most, base, share, of_free, id, call; then the accounts
local FINISH, FINISH_LAYOUT = 2, '>xddI4c0I4c0' -- cost, tokens, id, result; then any response

local ARGV, call, floor, min, max, format = ARGV, redis.call, math.floor, math.min, math.max, string.format
local prefix = string.sub(KEYS[1], 1, -#'meta' - 1)
-- The settings are JSON, after the four that every call needs: decoding them all would take a tenth of its time.
local ttl_ms, lowest_share, repeat_ms, max_events, other_settings = struct.unpack('>ddBc0Bc0', ARGV[1])

-- The last five spare most batches a look at the open holds, pauses, limits, calendars and the server's policy.
local stored_format, offset_ms, sweep_ms, any_pause, any_limit, plain_slots, may_evict = unpack(
  call('HMGET', KEYS[1], 'format', 'offset_ms', 'next_sweep_ms', 'any_pause', 'any_limit', 'plain', 'may_evict'))
plain_slots = plain_slots or ''
if stored_format and stored_format ~= '1' and stored_format + 0 > FORMAT + 0 then
  return redis.error_reply('EARMARK_FORMAT ' .. stored_format)
end

local time = call('TIME')
local now = time[1] * 1000 + floor(time[2] / 1000) + (offset_ms or 0)
local sweep_in_ms = (sweep_ms or 0) - now
-- A sweep that is further off than hold_ttl was planned under a longer one, or by a clock that was ahead.
local needs_sweep = sweep_in_ms <= 0 or sweep_in_ms > ttl_ms

local replies, emitted = {now}, false

local function conclude()
  local dropped = emitted and call('XTRIM', prefix .. 'events', 'MAXLEN', max_events) or 0
  if dropped > 0 then
    call('HINCRBY', KEYS[1], 'dropped', dropped)
    call('HSET', KEYS[1], 'dropped_ms', format('%d', now))
  end
  return replies
end
