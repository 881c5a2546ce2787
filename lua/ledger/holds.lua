-- A hold is open, then perhaps estimated, then final, and never goes back.

local function read_hold(id)
  local packed = id == peeked_id and peeked or call('GET', prefix .. 'hold:' .. id)
  return packed and cmsgpack.unpack(packed)
end

local function open_hold(id, hold)
  hold.state = 'open'
  call('SET', prefix .. 'hold:' .. id, cmsgpack.pack(hold))
  call('ZADD', prefix .. 'open', now + ttl_ms, id)
  for _, spec in ipairs(hold.accounts) do
    local account = account_of(spec)
    local unit = account.options.unit
    account.held = account.held + (unit and hold.counts[unit] or hold.held)
    touch(account)
  end
end

-- In a burst, an enforced budget decides a call only once the calls before it have ended. So a shadow
-- budget judges each call as it ends, against the spend that enforcement would have let through.
-- Returns why enforcement would have stepped in, if it would.
local function judge_shadow(account, spec, hold, cost)
  local unserved = tonumber(call('HGET', account.key, 'unserved')) or 0
  local options, shadow = account.options, hold.shadow
  local limit, asked = spec[3] + account.top_up, shadow[options.unit] or shadow
  local room = hard_stop(limit, options) + credit_of(account, limit) - max(account.spent - unserved, 0)
  local most = min(room, options.max_per_call or room)
  local least = options.no_clamp and asked.need or asked.floor
  -- The holds of an older earmark have `true` in place of a reason.
  local reason = shadow.stopped == true and 'refused' or shadow.stopped
    or least > room and 'budget_exceeded' or least > most and 'max_per_call'
  if reason then
    local counts = cjson.decode(call('HGET', account.key, 'reasons') or '{}')
    counts[reason] = (counts[reason] or 0) + 1
    call('HSET', account.key, 'reasons', cjson.encode(counts))
    call('HINCRBY', account.key, 'would_refuse', 1)
    call('HINCRBY', account.key, 'unserved', int(cost))
    return reason
  end
  if asked.need > most then call('HINCRBY', account.key, 'unserved', int(max(cost - most, 0))) end
  if asked.need > most or shadow.cut then
    call('HINCRBY', account.key, 'would_clamp', 1)
    return 'clamped'
  end
end

-- Moves a hold's charge to `cost`. Returns the least room that it leaves, and the position of that account.
local function charge(id, hold, outcome, cost, result, used)
  local was_open, estimated = hold.state == 'open', outcome == 'estimated' or outcome == 'expired'
  used = hold.counts and use('units').used_by(hold, outcome, used)
  local least_room, tightest, verdicts = 2 ^ 53, 0, nil

  for i, spec in ipairs(hold.accounts) do
    local account = account_of(spec)
    local options, limit = account.options, spec[3] + account.top_up
    local unit, held, before, after = options.unit, hold.held, hold.cost or 0, cost
    if unit then held, before, after = hold.counts[unit], hold.used and hold.used[unit] or 0, used[unit] end
    local added, doubt = after - before, (estimated and after or 0) - (hold.state == 'estimated' and before or 0)
    if was_open then
      account.held = max(account.held - held, 0)
      local reason = hold.shadow and options.action == 'shadow' and judge_shadow(account, spec, hold, after)
      if reason then
        verdicts = verdicts or {}
        verdicts[spec[1]] = reason
      end
    end
    if account.terms and account.terms.credits then use('credits').charge(account, limit, added, hold, i) end
    if options.loop then use('rates').note_ending(account, id, hold, added, outcome) end
    account.spent = max(account.spent + added, 0)
    account.estimated = max(account.estimated + doubt, 0)
    account.freed = true
    grade(account, limit, id, hold.call)
    local room = hard_stop(limit, options) + (account.extra or 0) - account.spent
    if not (options.action or unit) and room < least_room then least_room, tightest = room, i end
  end

  local revision = (hold.revision or 0) + 1
  emit('hold.ended', 'hold', id, 'revision', revision, 'outcome', outcome, 'cost_nanos', int(cost),
    'held_nanos', int(hold.held), 'taken_ms', int(hold.taken_ms), 'call', hold.call or '{}',
    'result', result or '{}', unpack(verdicts and {'shadow', cjson.encode(verdicts)} or NO_OPTIONS))
  local ended = {
    state = estimated and 'estimated' or 'final', accounts = hold.accounts, held = hold.held, cost = cost,
    taken_ms = hold.taken_ms, revision = revision, call = estimated and hold.call or nil,
    expired = outcome == 'expired' or nil, restored = hold.restored,
  }
  if used or hold.draws then ended.counts, ended.used, ended.draws = hold.counts, used, hold.draws end
  local life_ms = (estimated or hold.restored) and max(settings.keep_ms, repeat_ms) or repeat_ms
  call('SET', prefix .. 'hold:' .. id, cmsgpack.pack(ended), 'PX', int(life_ms))
  if was_open then call('ZREM', prefix .. 'open', id) end
  return least_room, tightest
end

-- Takes a hold whatever the limits say: its call has gone to the provider already.
local function restore(id, lost)
  for _, spec in ipairs(lost.accounts) do spec[3] = limit_of(account_named(spec, true, lost.taken_ms), spec) end
  local hold = {
    accounts = lost.accounts, held = lost.held, want = lost.held, taken_ms = lost.taken_ms, call = lost.call,
    counts = lost.counts, restored = true,
  }
  open_hold(id, hold)
  return hold
end

-- op.outcome is settled, released or estimated. op.lost describes the hold, in case the ledger lacks it.
function operations.finish(op)
  local hold, lost = read_hold(op.id), op.lost
  if not hold then
    if op.outcome == 'released' then
      -- The marker stops a reserve that is still on its way.
      call('SET', prefix .. 'hold:' .. op.id, cmsgpack.pack({state = 'final'}), 'PX', repeat_ms)
      return {'repeat'}
    end
    if not lost then return {'unknown'} end
    -- Past this age, a missing hold is one that was settled and then forgotten.
    if not lost.unreserved and now - lost.ended_ms >= repeat_ms + 0 then return {'repeat'} end
    hold = restore(op.id, lost)
  end
  if hold.state == 'final' or (hold.state == 'estimated' and op.outcome == 'estimated' and not hold.expired) then
    return {'repeat'}
  end
  if op.response then call('SET', prefix .. 'response:' .. op.response, int(op.tokens), 'PX', 86400000) end
  if op.anchor then use('anchors').keep(op.anchor) end
  if op.cut and hold.shadow then hold.shadow.cut = true end
  return {'ended', charge(op.id, hold, op.outcome, op.cost, op.result, op.used)}
end
