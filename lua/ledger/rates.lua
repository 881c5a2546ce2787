-- Limits over a sliding window: the loop breaker and the throttle.

local BUCKETS = 10

local function count_recent(key, window_ms)
  call('ZREMRANGEBYSCORE', key, '-inf', int(now - window_ms))
  return call('ZCARD', key)
end

local function add_recent(key, window_ms, hold_id)
  call('ZADD', key, int(now), hold_id)
  call('PEXPIRE', key, int(window_ms))
end

local function repeats_key(account, digest)
  return prefix .. 'repeats:' .. digest .. ':' .. account.owner
end

local function bucket_now(loop)
  return floor(now * BUCKETS / loop.spend_ms)
end

local function add_spend(account, loop, nanos)
  local key = prefix .. 'velocity:' .. account.owner
  call('HINCRBY', key, int(bucket_now(loop)), int(nanos))
  call('PEXPIRE', key, int(loop.spend_ms))
end

-- Only buckets that lie wholly inside the window count, so a trip is never early.
local function recent_spend(account, loop)
  local key, oldest, total = prefix .. 'velocity:' .. account.owner, bucket_now(loop) - BUCKETS + 1, 0
  local buckets = call('HGETALL', key)
  for i = 1, #buckets, 2 do
    if tonumber(buckets[i]) >= oldest then total = total + buckets[i + 1] else call('HDEL', key, buckets[i]) end
  end
  return total
end

-- Returns when the account's cool-down ends, if it is in one or this call starts one.
local function check_loop(account, loop, op)
  local trips = prefix .. 'trips'
  local until_ms = tonumber(call('ZSCORE', trips, account.owner))
  if until_ms and until_ms > now then return until_ms end

  local cause
  if loop.max_spend and recent_spend(account, loop) > loop.max_spend then
    cause = 'spend'
    call('DEL', prefix .. 'velocity:' .. account.owner)
  elseif loop.max_repeats and op.digest then
    local key = repeats_key(account, op.digest)
    if count_recent(key, loop.repeat_ms) >= loop.max_repeats then
      cause = 'repeats'
      call('DEL', key)
    end
  end
  if not cause then return nil end

  until_ms = now + loop.cooldown_ms
  call('ZREMRANGEBYSCORE', trips, '-inf', int(now))
  call('ZADD', trips, int(until_ms), account.owner)
  emit('loop.tripped', 'account', account.id, 'cause', cause, 'until_ms', int(until_ms),
    'action', account.options.action or 'block', 'hold', op.id, 'call', op.call)
  return until_ms
end

local MINUTE_MS = 60000

-- Returns when the next call may go, if this minute's are used up.
local function check_throttle(account)
  local key = prefix .. 'throttle:' .. account.owner
  if count_recent(key, MINUTE_MS) < account.options.per_minute then return nil end
  return (tonumber(call('ZRANGE', key, 0, 0, 'WITHSCORES')[2]) or now) + MINUTE_MS
end

local function use_throttle(account, hold_id)
  add_recent(prefix .. 'throttle:' .. account.owner, MINUTE_MS, hold_id)
end
