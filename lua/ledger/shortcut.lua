-- The way of a call with plenty of room in accounts that have no options: most of a busy ledger's work.
-- It decides nothing. It stops at the first operation that needs more, before any write for it, and the rest of
-- the script takes over. A test runs the same calls with and without it, and compares the stores.
--
-- Each batch pays for every function that is defined, and for every outer name that one uses. So each function
-- has its own constants, and a lone operation gets only the function that it needs.
-- A hold is MessagePack. With each field in a fixed place, it is written and read without a table.

local rows, peeked_id, peeked = {}, nil, nil -- what it has read, so that the operation which it stops at need not

local function read_row(key)
  return call('HMGET', key, 'spent', 'held', 'estimated', 'level', 'top_up', 'waiting_ms', 'fades_ms')
end

local function find_pause(about)
  for label, value in pairs(cjson.decode(about).labels) do
    local field = label .. '=' .. value
    if call('HEXISTS', prefix .. 'pauses', field) == 1 then return field end
  end
end

if stored_format and not needs_sweep then
  local lists, is_current, opened, ended = {}, {}, {}, {}
  local lone = #ARGV == 2 and string.byte(ARGV[2])

  -- {slot, name, limit with top-ups, row} for each packed spec, if each account is in use and nobody waits for it.
  local function plain_list(accounts)
    local SPENT, HELD, TOP_UP, WAITING_MS, FADES_MS = 1, 2, 5, 6, 7
    local list = cmsgpack.unpack(accounts)
    for i = 1, #list do
      local spec = list[i]
      if spec[4] then return nil end
      local key = prefix .. 'account:' .. spec[1] .. ':' .. spec[2]
      local row = rows[key]
      if not row then
        if not string.find(plain_slots, '|' .. spec[1] .. '|', 1, true) then return nil end
        row = read_row(key)
        rows[key] = row
        if not row[SPENT] or row[FADES_MS] or (row[WAITING_MS] and row[WAITING_MS] - now > 0) then return nil end
        row[SPENT], row[HELD], row[TOP_UP] = row[SPENT] + 0, row[HELD] + 0, (row[TOP_UP] or 0) + 0
      end
      spec[3], spec[4] = spec[3] + row[TOP_UP], row
    end
    lists[accounts] = list
    return list
  end

  -- A hold keeps the limits that it was taken under, and those that were set at run time outrank the config's.
  local with_set_limits = any_limit and function(accounts)
    local specs, owners, is_changed = cmsgpack.unpack(accounts), {}, false
    for i = 1, #specs do owners[i] = string.match(specs[i][1], '^[^:]*:') .. specs[i][2] end
    local limits = owners[1] and call('HMGET', prefix .. 'limits', unpack(owners))
    for i = 1, #specs do
      if limits[i] then specs[i][3], is_changed = limits[i] + 0, true end
    end
    return is_changed and cmsgpack.pack(specs) or accounts
  end

  local reserve = lone ~= FINISH and function(op)
    local SPENT, HELD, ESTIMATED, CHANGE, pack = 1, 2, 3, 8, struct.pack
    local want, most, base, share, of_free, id, about, at = struct.unpack(RESERVE_LAYOUT, op)
    if any_pause and find_pause(about) then return nil end
    local accounts = string.sub(op, at)
    if with_set_limits then accounts = with_set_limits(accounts) end
    local list = lists[accounts] or plain_list(accounts)
    if not list then return nil end
    local room, free, tightest = 2 ^ 53, 2 ^ 53, 0
    for i = 1, #list do
      local slot, row, limit = list[i][1], list[i][4], list[i][3]
      if not is_current[slot] then
        local starts, ends = string.match(slot, '^[^:]*:[^:]*:(%-?%d+):(%d+)$')
        if ends ~= '0' and (now < starts * 1000 or now >= ends * 1000) then return nil end
        is_current[slot] = true
      end
      local left = limit - row[SPENT]
      if left < room then room, tightest = left, i end
      if left - row[HELD] < free then free = left - row[HELD] end
    end
    if share > 0 then
      want = math.max(want, math.min(most, base + math.floor((of_free == 1 and free or room) * share)))
    end
    if want < 1 or want > free then return nil end

    local hold = pack('>c0dc0dc0dc0I4', '\134\165state\164open\164held\203', want, '\164want\203', want,
      '\168taken_ms\203', now, '\164call\219', #about)
    if not call('SET', prefix .. 'hold:' .. id, hold .. about .. '\168accounts' .. accounts, 'NX') then return nil end
    opened[#opened + 1], opened[#opened + 2] = opened[1] or string.format('%d', now + ttl_ms), id
    local reply = pack('>c4i8i8i8i8i8i8', 'held', tightest, want, want, room, free, 0)
    for i = 1, #list do
      local row, limit = list[i][4], list[i][3]
      row[HELD], row[ESTIMATED], row[CHANGE] = row[HELD] + want, row[ESTIMATED] + 0, row[CHANGE] or 'held'
      reply = reply .. pack('>i8i8i8i8i8', limit, row[SPENT], row[HELD], row[ESTIMATED], limit - row[SPENT])
    end
    return reply
  end

  -- The least share of its limit at which alerts.lua may have an event to raise for an account.
  local alerts
  local next_alert = lone ~= RESERVE and function(spec)
    alerts = alerts or cjson.decode(string.sub(ARGV[1], other_settings))
    local marks = call('HMGET', prefix .. 'account:' .. spec[1] .. ':' .. spec[2], 'alerted', 'warned')
    local alerted, share = (marks[1] or -1) + 0, (marks[2] or 0) + 0 < 1 and math.min(alerts.warn_at, 1) or 1
    for _, threshold in ipairs(alerts.thresholds) do
      if threshold > alerted and threshold < share then share = threshold end
    end
    return share
  end

  local finish = lone ~= RESERVE and function(op)
    local SPENT, HELD, LEVEL, CHANGE, NEXT_ALERT, format = 1, 2, 4, 8, 9, string.format
    local cost, tokens, id, result, at = struct.unpack(FINISH_LAYOUT, op)
    local key = prefix .. 'hold:' .. id
    peeked_id, peeked = id, call('GET', key)
    if not peeked then return nil end
    local held, taken_ms, about, accounts, _
    if string.sub(peeked, 1, 18) == '\134\165state\164open\164held\203' then
      held, _, taken_ms, _, about, accounts = struct.unpack('>dc24dc6I4c0', peeked, 19)
      accounts = string.sub(peeked, accounts + #'\168accounts')
    else -- the long way took it, or another release
      local hold, fields = cmsgpack.unpack(peeked), 0
      for _ in pairs(hold) do fields = fields + 1 end
      if hold.state ~= 'open' or not hold.call or fields ~= 6 then return nil end
      held, taken_ms, about, accounts = hold.held, hold.taken_ms, hold.call, cmsgpack.pack(hold.accounts)
    end
    local list = lists[accounts] or plain_list(accounts)
    if not list then return nil end
    local room, tightest = 2 ^ 53, 0
    for i = 1, #list do
      local row, limit = list[i][4], list[i][3]
      local spent = row[SPENT] + cost
      if limit < 1 then return nil end
      if spent / limit >= lowest_share then
        row[NEXT_ALERT] = row[NEXT_ALERT] or next_alert(list[i])
        if spent / limit >= row[NEXT_ALERT] then return nil end
      end
      if limit - spent < room then room, tightest = limit - spent, i end
    end

    call('XADD', prefix .. 'events', '*', 'type', 'hold.ended', 'at_ms', format('%d', now), 'hold', id,
      'revision', '1', 'outcome', 'settled', 'cost_nanos', format('%d', cost), 'held_nanos', format('%d', held),
      'taken_ms', format('%d', taken_ms), 'call', about, 'result', result)
    peeked_id, ended[#ended + 1] = nil, id
    for i = 1, #list do
      local row, limit = list[i][4], list[i][3]
      row[SPENT], row[HELD], row[CHANGE] = row[SPENT] + cost, row[HELD] > held and row[HELD] - held or 0, 'spent'
      local level = math.floor(row[SPENT] / limit * 100)
      if level ~= row[LEVEL] + 0 then
        row[LEVEL] = level
        call('HSET', prefix .. 'account:' .. list[i][1] .. ':' .. list[i][2], 'level', level)
        call('ZADD', prefix .. 'index:' .. list[i][1], level, list[i][2])
      end
    end
    local hold = struct.pack('>c0dc0dc0d', '\134\165state\165final\168revision\1\164held\203', held,
      '\164cost\203', cost, '\168taken_ms\203', taken_ms)
    call('SET', key, hold .. '\168accounts' .. accounts, 'PX', repeat_ms)
    if at <= #op then
      call('SET', prefix .. 'response:' .. string.sub(op, at), format('%d', tokens), 'PX', '86400000')
    end
    return {'ended', room, tightest}
  end

  for i = 2, #ARGV do
    local kind = string.byte(ARGV[i])
    local step = kind == RESERVE and reserve or kind == FINISH and finish
    if not step then break end
    local ok, reply = pcall(step, ARGV[i])
    if not (ok and reply) then break end
    replies[i] = reply
  end
  if opened[1] then call('ZADD', prefix .. 'open', unpack(opened)) end
  if ended[1] then
    call('ZREM', prefix .. 'open', unpack(ended))
    emitted = true
  end
  local SPENT, HELD, CHANGE = 1, 2, 8
  for key, row in pairs(rows) do
    if row[CHANGE] == 'spent' then
      call('HSET', key, 'spent', row[SPENT], 'held', row[HELD])
    elseif row[CHANGE] then
      call('HSET', key, 'held', row[HELD])
    end
  end
  if #replies == #ARGV then return conclude() end
end
