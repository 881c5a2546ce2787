-- Accounts are read once per batch, changed in memory, and written when the batch ends.
-- A spec names one: {slot, name, limit, options}, where a slot is "budget:period:start:end".

local NO_OPTIONS = {}
local accounts, changed = {}, {}

-- A plain slot is a budget's current one, where no account has terms and nothing was carried over.
local is_plain = {}
local function check_plain(slot)
  is_plain[slot] = string.find(plain_slots, '|' .. slot .. '|', 1, true) and true
  return is_plain[slot]
end

-- The account of a spec that a hold has kept.
local function account_of(spec)
  local key = prefix .. 'account:' .. spec[1] .. ':' .. spec[2]
  local account = accounts[key]
  if account then return account end

  local row = rows[key] or read_row(key)
  if row[7] and tonumber(row[7]) <= now then
    call('DEL', key)
    row = {}
  end
  account = {
    key = key, slot = spec[1], name = spec[2], options = spec[4] or NO_OPTIONS, new = not row[1],
    spent = (row[1] or 0) + 0, held = (row[2] or 0) + 0, estimated = (row[3] or 0) + 0,
    level = (row[4] or 0) + 0, top_up = (row[5] or 0) + 0, waiting_ms = (row[6] or 0) + 0, fades = row[7],
  }
  accounts[key] = account
  if account.options.extended or not (is_plain[spec[1]] or check_plain(spec[1])) then
    use('terms').attach(account, spec)
  end
  return account
end

-- The account of a spec that a door has sent, which it completes for `account_of`. If the door must act
-- first, it also returns 'upgrade', or 'cycle' and the account's cycle. A call that has gone already, at
-- `taken_ms`, meets neither. Without `writes`, it leaves no trace.
local function account_named(spec, writes, taken_ms)
  if (is_plain[spec[1]] or check_plain(spec[1])) and not (spec[4] and spec[4].extended) then
    return account_of(spec)
  end
  return use('terms').locate(spec, writes, taken_ms)
end

local function id_of(account)
  return account.slot .. ':' .. account.name
end

-- Names the account in every period.
local function owner_of(account)
  return string.match(account.slot, '^[^:]*:') .. account.name
end

local function period_of(account)
  local starts, ends = string.match(account.slot, '^[^:]*:[^:]*:(%-?%d+):(%d+)$')
  return starts * 1000, ends * 1000
end

local function touch(account)
  if not account.changed then
    account.changed = true
    changed[#changed + 1] = account
  end
end

-- A limit that was set at run time outranks the config's.
local set_limits = {}
local function limit_of(account, spec)
  if any_limit and set_limits[account] == nil then
    set_limits[account] = tonumber(call('HGET', prefix .. 'limits', owner_of(account))) or false
  end
  return set_limits[account] or spec[3]
end

local function hard_stop(limit, options)
  return options.overage and limit + floor(limit * options.overage) or limit
end

-- What credits add to a limit: those that the period has drawn on, and what is left of the others.
local function credit_of(account, limit)
  return account.terms and account.terms.credits and use('credits').weigh(account, limit) or 0
end

local function set_fading(account, index)
  local options = account.options
  local fades_ms = options.expires_ms and options.expires_ms + settings.keep_ms
    or now + options.forget_ms + (account.held > 0 and settings.keep_ms or 0)
  call('HSET', account.key, 'fades_ms', int(fades_ms))
  if may_evict then
    use('eviction').pin(account.key, fades_ms)
  else
    call('PEXPIRE', account.key, int(fades_ms - now))
  end
  call('ZADD', index, int(fades_ms), account.name)
  -- Scores below a million are levels, left from before the budget had forget_after. Those never fade.
  local left_ms = call('PTTL', index)
  if left_ms < fades_ms - now and (left_ms >= 0 or call('ZCOUNT', index, '-inf', '(1000000') == 0) then
    call('PEXPIRE', index, int(fades_ms - now))
  end
  if account.new then
    local faded = call('ZRANGEBYSCORE', index, 1e6, int(now), 'LIMIT', 0, 8)
    if faded[1] then call('ZREM', index, unpack(faded)) end
  end
end

-- An index lists a slot's accounts: by percent spent, or by when they fade.
local function save(account)
  local options = account.options
  if account.new or account.moved then
    call('HSET', account.key, 'spent', account.spent, 'held', account.held, 'estimated', account.estimated,
      'level', account.level)
  elseif account.freed then
    call('HSET', account.key, 'spent', account.spent, 'held', account.held, 'estimated', account.estimated)
  else
    call('HSET', account.key, 'held', account.held)
  end
  if options.forget_ms or options.expires_ms then
    set_fading(account, prefix .. 'index:' .. (account.index or account.slot))
  elseif account.new or account.moved or account.fades then
    local index = prefix .. 'index:' .. (account.index or account.slot)
    call('ZADD', index, account.level, account.name)
    if account.fades then
      call('HDEL', account.key, 'fades_ms')
      call('PERSIST', account.key)
      call('PERSIST', index)
      if may_evict then use('eviction').pin(account.key, math.huge) end
    elseif account.new then
      local ends_ms = account.ends_ms or select(2, period_of(account))
      if may_evict and ends_ms > 0 then
        use('eviction').pin(account.key, ends_ms + settings.keep_ms)
        use('eviction').pin(index, ends_ms + settings.keep_ms)
      elseif ends_ms > 0 and ends_ms < math.huge then
        local life_ms = int(ends_ms + settings.keep_ms - now)
        call('PEXPIRE', account.key, life_ms)
        call('PEXPIRE', index, life_ms)
      else
        call('PERSIST', index)
      end
    end
  end
  if account.freed and account.waiting_ms > now then wake(id_of(account)) end
end

-- Call it whenever an account's spend or limit has changed. More money `rearms` the alerts.
local function grade(account, limit, hold_id, about, rearms)
  local credit = account.terms and credit_of(account, limit) or 0
  local share = account.spent > 0 and account.spent / max(limit + credit, 1) or 0
  if rearms and not account.new then use('alerts').rearm(account, limit, share) end
  local level = min(floor(share * 100), 1000)
  if level ~= account.level then account.level, account.moved = level, true end
  touch(account)
  if share >= lowest_share then use('alerts').announce(account, limit, share, hold_id, about) end
end

local function regrade(account, limit)
  grade(account, limit, nil, nil, true)
end
