-- The way of a call with plenty of room in accounts that have no options: most of a busy ledger's work.
-- It decides nothing. It stops at the first operation that needs more, before any write for it, and the rest of
-- the script takes over. A test runs the same calls with and without it, and compares the stores.

local rows, peeked_id, peeked = {}, nil, nil -- what it has read, so that the operation which it stops at need not

local function read_row(key)
  return call('HMGET', key, 'spent', 'held', 'estimated', 'level', 'top_up', 'waiting_ms', 'fades_ms')
end

if stored_format and not needs_sweep then
  local SPENT, HELD, ESTIMATED, LEVEL, TOP_UP, WAITING_MS, FADES_MS, CHANGE = 1, 2, 3, 4, 5, 6, 7, 8
  local pack, unpack_at, sub = struct.pack, struct.unpack, string.sub
  -- A hold is MessagePack. With each field in a fixed place, it is written and read without a table.
  local OPEN = '\134\165state\164open\164held\203'
  local lists, is_current, opened, ended = {}, {}, {}, {}
  local now_text, expiry_text

  -- {slot, row, limit with top-ups} for each of the packed specs, if each account is in use and nobody waits for it.
  local function plain_list(accounts)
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
      spec[2], spec[3] = row, spec[3] + row[TOP_UP]
    end
    lists[accounts] = list
    return list
  end

  local function reserve(op)
    if any_pause or any_limit then return nil end
    local want, most, base, share, of_free, id, about, at = unpack_at(RESERVE_LAYOUT, op)
    local accounts = sub(op, at)
    local list = lists[accounts] or plain_list(accounts)
    if not list then return nil end
    local room, free, tightest = 2 ^ 53, 2 ^ 53, 0
    for i = 1, #list do
      local slot, row, limit = list[i][1], list[i][2], list[i][3]
      if not is_current[slot] then
        local starts, ends = string.match(slot, '^[^:]*:[^:]*:(%-?%d+):(%d+)$')
        if ends ~= '0' and (now < starts * 1000 or now >= ends * 1000) then return nil end
        is_current[slot] = true
      end
      local left = limit - row[SPENT]
      if left < room then room, tightest = left, i end
      if left - row[HELD] < free then free = left - row[HELD] end
    end
    if share > 0 then want = max(want, min(most, base + floor((of_free == 1 and free or room) * share))) end
    if want < 1 or want > free then return nil end

    local hold = pack('>c0dc0dc0dc0I4', OPEN, want, '\164want\203', want, '\168taken_ms\203', now, '\164call\219', #about)
    if not call('SET', prefix .. 'hold:' .. id, hold .. about .. '\168accounts' .. accounts, 'NX') then return nil end
    expiry_text = expiry_text or format('%d', now + ttl_ms)
    opened[#opened + 1], opened[#opened + 2] = expiry_text, id
    local reply = pack('>i8i8i8i8i8i8', tightest, want, want, room, free, 0)
    for i = 1, #list do
      local row, limit = list[i][2], list[i][3]
      row[HELD], row[ESTIMATED], row[CHANGE] = row[HELD] + want, row[ESTIMATED] + 0, row[CHANGE] or 'held'
      reply = reply .. pack('>i8i8i8i8i8', limit, row[SPENT], row[HELD], row[ESTIMATED], limit - row[SPENT])
    end
    return reply
  end

  -- What an open hold has, unless it has more than the shortcut knows of: held, taken_ms, call and accounts.
  local function read_open(packed)
    if sub(packed, 1, #OPEN) == OPEN then
      local held, _, taken_ms, _, about, at = unpack_at('>dc24dc6I4c0', packed, #OPEN + 1)
      return held, taken_ms, about, sub(packed, at + #'\168accounts')
    end
    local hold, fields = cmsgpack.unpack(packed), 0
    for _ in pairs(hold) do fields = fields + 1 end
    if hold.state == 'open' and hold.call and fields == 6 then
      return hold.held, hold.taken_ms, hold.call, cmsgpack.pack(hold.accounts)
    end
  end

  local function finish(op)
    local cost, tokens, id, result, at = unpack_at(FINISH_LAYOUT, op)
    local key = prefix .. 'hold:' .. id
    peeked_id, peeked = id, call('GET', key)
    if not peeked then return nil end
    local held, taken_ms, about, accounts = read_open(peeked)
    local list = held and (lists[accounts] or plain_list(accounts))
    if not list then return nil end
    local room, tightest = 2 ^ 53, 0
    for i = 1, #list do
      local row, limit = list[i][2], list[i][3]
      local spent = row[SPENT] + cost
      local share = spent / limit
      row[LEVEL] = row[LEVEL] + 0
      if limit < 1 or share >= lowest_share or floor(share * 100) ~= row[LEVEL] then return nil end
      if limit - spent < room then room, tightest = limit - spent, i end
    end

    now_text = now_text or format('%d', now)
    call('XADD', prefix .. 'events', '*', 'type', 'hold.ended', 'at_ms', now_text, 'hold', id, 'revision', '1',
      'outcome', 'settled', 'cost_nanos', format('%d', cost), 'held_nanos', format('%d', held),
      'taken_ms', format('%d', taken_ms), 'call', about, 'result', result)
    emitted, peeked_id, ended[#ended + 1] = true, nil, id
    for i = 1, #list do
      local row = list[i][2]
      row[SPENT], row[HELD], row[CHANGE] = row[SPENT] + cost, row[HELD] > held and row[HELD] - held or 0, 'spent'
    end
    local hold = pack('>c0dc0dc0d', '\134\165state\165final\168revision\1\164held\203', held, '\164cost\203', cost,
      '\168taken_ms\203', taken_ms)
    call('SET', key, hold .. '\168accounts' .. accounts, 'PX', repeat_ms)
    if at <= #op then call('SET', prefix .. 'response:' .. sub(op, at), format('%d', tokens), 'PX', '86400000') end
    return {'ended', room, tightest}
  end

  -- After an error too, the rest of the script takes the operation, and says what is wrong.
  pcall(function()
    for i = 2, #ARGV do
      local op = ARGV[i]
      local kind = string.byte(op)
      local reply = kind == RESERVE and reserve(op) or kind == FINISH and finish(op)
      if not reply then return end
      replies[i] = reply
    end
  end)
  if opened[1] then call('ZADD', prefix .. 'open', unpack(opened)) end
  if ended[1] then call('ZREM', prefix .. 'open', unpack(ended)) end
  for key, row in pairs(rows) do
    if row[CHANGE] == 'spent' then
      call('HSET', key, 'spent', row[SPENT], 'held', row[HELD])
    elseif row[CHANGE] == 'held' then
      call('HSET', key, 'held', row[HELD])
    end
  end
  if #replies == #ARGV then return conclude() end
end
