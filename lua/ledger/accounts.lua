-- Accounts are read once per batch, changed in memory, and written when the batch ends.
-- A spec names one: {slot, name, limit, options}, where a slot is "budget:period:start:end".

local NO_OPTIONS = {}
local accounts, changed = {}, {}

local function account_of(spec)
  local id = spec[1] .. ':' .. spec[2]
  local account = accounts[id]
  if account then return account end

  local key = prefix .. 'account:' .. id
  local row = call('HMGET', key, 'spent', 'held', 'estimated', 'level', 'top_up', 'waiting_ms', 'fades_ms')
  if row[7] and tonumber(row[7]) <= now then
    call('DEL', key)
    row = {}
  end
  account = {
    id = id, key = key, slot = spec[1], name = spec[2], options = spec[4] or NO_OPTIONS, new = not row[1],
    spent = tonumber(row[1]) or 0, held = tonumber(row[2]) or 0, estimated = tonumber(row[3]) or 0,
    level = tonumber(row[4]) or 0, top_up = row[5] and tonumber(row[5]) or 0,
    waiting_ms = row[6] and tonumber(row[6]) or 0, fades = row[7],
  }
  accounts[id] = account
  return account
end

local function touch(account)
  if not account.changed then
    account.changed = true
    changed[#changed + 1] = account
  end
end

-- Fills in what an account's slot says, and the limit that was set at run time, if any.
local function describe(account)
  local budget, starts, ends = string.match(account.slot, '^([^:]*):[^:]*:(%-?%d+):(%d+)$')
  account.owner = budget .. ':' .. account.name -- the same in every period
  account.starts_ms, account.ends_ms = starts * 1000, ends * 1000
  account.set_limit = tonumber(call('HGET', prefix .. 'limits', account.owner))
end

local function limit_of(account, spec)
  if not account.owner then describe(account) end
  return account.set_limit or spec[3]
end

local function hard_stop(limit, options)
  return options.overage and limit + floor(limit * options.overage) or limit
end

local function set_fading(account, index)
  local options = account.options
  local fades_ms = options.expires_ms and options.expires_ms + settings.keep_ms
    or now + options.forget_ms + (account.held > 0 and settings.keep_ms or 0)
  call('HSET', account.key, 'fades_ms', int(fades_ms))
  call('PEXPIRE', account.key, int(fades_ms - now))
  call('ZADD', index, int(fades_ms), account.name)
  if account.new then
    -- Scores below a million are levels, left from before the budget had forget_after.
    local faded = call('ZRANGEBYSCORE', index, 1e6, int(now), 'LIMIT', 0, 8)
    if faded[1] then call('ZREM', index, unpack(faded)) end
  end
end

-- An index lists a slot's accounts: by percent spent, or by when they fade.
local function save(account)
  local options = account.options
  call('HSET', account.key, 'spent', int(account.spent), 'held', int(account.held),
    'estimated', int(account.estimated), 'level', account.level)
  if options.forget_ms or options.expires_ms then
    set_fading(account, prefix .. 'index:' .. account.slot)
  elseif account.new or account.moved or account.fades then
    local index = prefix .. 'index:' .. account.slot
    call('ZADD', index, account.level, account.name)
    if account.fades then
      call('HDEL', account.key, 'fades_ms')
      call('PERSIST', account.key)
    elseif account.new then
      if not account.owner then describe(account) end
      if account.ends_ms > 0 then
        local life_ms = int(account.ends_ms + settings.keep_ms - now)
        call('PEXPIRE', account.key, life_ms)
        call('PEXPIRE', index, life_ms)
      end
    end
  end
  if account.freed and account.waiting_ms > now then wake(account.id) end
end

-- Raises each event that `share` of the limit has earned, once in the account's life.
local function announce(account, limit, share, hold_id, about)
  if share < settings.lowest_share then return end
  if not account.alerted then
    local row = call('HMGET', account.key, 'alerted', 'warned')
    account.alerted, account.warned = tonumber(row[1]) or -1, tonumber(row[2]) or 0
  end
  local function raise(kind, threshold)
    emit(kind, 'account', account.id, 'threshold', threshold, 'limit_nanos', int(limit),
      'spent_nanos', int(account.spent), 'action', account.options.action or 'block',
      'hold', hold_id or '', 'call', about or '{}')
    call('HSET', account.key, 'alerted', tostring(account.alerted), 'warned', account.warned)
    touch(account)
  end
  if account.warned < 1 and share >= settings.warn_at then
    account.warned = 1
    raise('budget.warning', tostring(settings.warn_at))
  end
  for _, threshold in ipairs(settings.thresholds) do
    if threshold > account.alerted and share >= threshold then
      account.alerted = threshold
      raise('budget.threshold', tostring(threshold))
    end
  end
  if account.warned < 2 and account.spent > hard_stop(limit, account.options) then
    account.warned = 2
    raise('budget.overrun', '1')
  end
end

-- Call it whenever an account's spend or limit has changed.
local function grade(account, limit, hold_id, about)
  local share = account.spent > 0 and account.spent / max(limit, 1) or 0
  local level = min(floor(share * 100), 1000)
  if level ~= account.level then account.level, account.moved = level, true end
  touch(account)
  announce(account, limit, share, hold_id, about)
end
