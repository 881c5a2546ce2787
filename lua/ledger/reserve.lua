-- Checks and holds all of a request's accounts, or none.
-- The reply is {status, position of the account concerned, held, want, room, free, detail, balances...}.
-- Its amounts are in the unit of the account concerned, and those of a hold that was taken are dollars.

local WAITING_MS = 5000 -- well over the poll of a waiting caller
local TOOLS_SHARE = 0.2 -- of what is free, for tools that the provider may run
local PLENTY = 2 ^ 53

local function grants_stand(ids)
  for _, id in ipairs(ids) do
    local expires_ms = tonumber(call('HGET', prefix .. 'grant:' .. id, 'expires_ms'))
    if not expires_ms or (expires_ms > 0 and expires_ms <= now) then return false end
  end
  return true
end

local function answer(op, list, status, position, held, want, room, free, detail)
  local reply = {status, position or 0, held or 0, want or 0, room or 0, free or 0, detail or 0}
  for i, account in ipairs(list) do
    local at = 2 + 5 * i
    reply[at + 1], reply[at + 2] = account.limit, account.spent
    reply[at + 3], reply[at + 4], reply[at + 5] = account.held + (account.claimed or 0), account.estimated, account.room
    -- A caller that is being refused is not idle.
    if account.fades then touch(account) end
  end
  return reply
end

-- What stops a call whatever it costs: a period that has passed, a revoked token, a pause, a loop.
local function find_stop(op, list)
  for i, account in ipairs(list) do
    if not account.is_current then
      local starts_ms, ends_ms = period_of(account)
      if ends_ms > 0 and (now < starts_ms or now >= ends_ms) then return 'stale', i end
      account.is_current = true
    end
  end
  if op.grants and not grants_stand(op.grants) then return 'revoked' end
  local pause = any_pause and find_pause(op.call)
  if pause and not settings.shadow then return 'paused', 0, pause end
  for i, account in ipairs(list) do
    local loop = account.options.loop
    local until_ms = loop and use('rates').check_loop(account, loop, op)
    if until_ms and account.options.action ~= 'shadow' then return 'loop', i, until_ms end
    if (until_ms or pause) and op.shadow then op.shadow.stopped = pause and 'budget_paused' or 'loop_detected' end
  end
end

-- A call whose cap is ours names a range, and wants what a share of the room, or of what is free, buys in it.
local function wanted(op, list, unit)
  if not op.share then return op.least end
  local left = PLENTY
  for _, account in ipairs(list) do
    local action = account.options.action
    if (not action or action == 'throttle') and account.options.unit == unit then
      left = min(left, op.of_free and account.free or account.room)
    end
  end
  return max(op.least, min(op.most, op.base + floor(left * op.share), op.of_free and left or PLENTY))
end

-- Reasons to ask again in another way, for accounts that would not have refused.
local function find_detour(op, list, want)
  for i, account in ipairs(list) do
    local options, offer = account.options, op.cheaper and op.cheaper[i]
    if options.action == 'shadow' then
      if op.loose and (op.shadow[options.unit] or op.shadow).need > account.room - account.held then return 'loose', i end
    elseif offer and offer ~= 'none' then
      if offer == 'early' and options.downgrade_at and account.spent >= account.limit * options.downgrade_at then
        return 'share', i
      end
      if options.action and (options.unit and op.counts[options.unit].want or want) > account.room then return 'past', i end
    end
  end
end

local function take(op, list, held, want)
  open_hold(op.id, {
    accounts = op.accounts, held = held, want = want, taken_ms = now, call = op.call, digest = op.digest,
    shadow = op.shadow, counts = op.counts and use('units').held_counts(op),
    want_tokens = op.counts and op.counts.tokens and op.counts.tokens.want,
  })
  for _, account in ipairs(list) do
    local options = account.options
    if options.action == 'throttle' and (options.unit and op.counts[options.unit].want or want) > account.room then
      use('rates').use_throttle(account, op.id)
    end
    if options.loop then use('rates').note_call(account, op) end
    if op.waited_ms then use('turns').withdraw(account, op.id) end
  end
end

local function mark_waiting(account)
  account.waiting_ms = now + WAITING_MS
  call('HSET', account.key, 'waiting_ms', int(account.waiting_ms))
  if account.new then touch(account) end
end

local function wait(op, list, position)
  for i, account in ipairs(list) do
    local options = account.options
    local ask = options.unit and op.counts[options.unit] or op
    local claims = op.waited_ms and ask.held <= account.room and options.action ~= 'shadow'
      and options.action ~= 'warn' and use('turns').claim(account, op, ask.held, ask.least)
    if claims or i == position then mark_waiting(account) end
  end
end

-- Whether the accounts of one unit, or of dollars, can take `want`. Returns the fields of a reply.
local function fit(op, list, want, unit)
  local room, free, tightest, busiest = PLENTY, PLENTY, 0, 0
  for i, account in ipairs(list) do
    local action = account.options.action
    if account.options.unit ~= unit then action = 'other unit' end
    if not action or (action == 'throttle' and want <= account.room) then
      if account.room < room then room, tightest = account.room, i end
      if account.free < free then free, busiest = account.free, i end
    elseif action == 'throttle' and want > 0 then
      local until_ms = use('rates').check_throttle(account)
      if until_ms then return 'throttled', i, 0, want, 0, 0, until_ms end
    end
  end
  if want > room and want > 0 then return 'short', tightest, 0, want, room, free end

  local allowance = op.allowance
  if op.per_use then allowance = min(allowance, max(op.per_use, floor((free - want) * TOOLS_SHARE))) end
  local held = allowance and max(want, min(want + allowance, room)) or want
  if op.settle_for and held > free and free >= op.settle_for then held, want = free, min(want, free) end
  if held > free and held > 0 then return 'busy', busiest, held, want, room, free end
  return 'held', tightest, held, want, room, free
end

function operations.reserve(op)
  local list, status, position, detail = {}
  for i, spec in ipairs(op.accounts) do
    local account, obstacle, cycle = account_named(spec, true)
    if obstacle then status, position, detail = obstacle, i, cycle end
    spec[3], account.options = limit_of(account, spec), spec[4] or NO_OPTIONS
    local limit = spec[3] + account.top_up
    local credit = account.terms and credit_of(account, limit) or 0
    account.limit, account.room = limit + credit, hard_stop(limit, account.options) + credit - account.spent
    account.free = account.room - account.held - (account.claimed or 0)
    if account.waiting_ms > now then account.free = account.free - use('turns').withheld(account, op) end
    list[i] = account
  end

  local hold = read_hold(op.id)
  if hold then
    return answer(op, list, hold.state == 'open' and 'held' or 'ended', 0, hold.held, hold.want, 0, 0, hold.want_tokens)
  end
  if not status then status, position, detail = find_stop(op, list) end
  if status then return answer(op, list, status, position, 0, 0, 0, 0, detail) end
  local want, held, room, free = wanted(op, list)
  if op.counts then want = use('units').choose(op, list, want) end
  if op.cheaper or op.loose then
    status, position = find_detour(op, list, want)
    if status then return answer(op, list, status, position, 0, want) end
  end

  status, position, held, want, room, free, detail = fit(op, list, want)
  if op.counts or status == 'busy' or op.behind then op.held = held end
  if op.counts then
    status, position, held, want, room, free, detail =
      use('units').fit_all(op, list, status, position, held, want, room, free, detail)
  end
  if status == 'held' and not op.behind then
    held = max(held, 1)
    take(op, list, held, want)
    detail = op.counts and op.counts.tokens and op.counts.tokens.want
  elseif status == 'held' or status == 'busy' then
    status, position = 'busy', op.behind or position
    local unit = list[position].options.unit
    held, free = (unit and op.counts[unit] or op).held, list[position].free
    wait(op, list, position)
  end
  return answer(op, list, status, position, held, want, room, free, detail)
end

function operations.anchors(op)
  return use('anchors').read(op)
end

function operations.withdraw(op)
  for _, spec in ipairs(op.accounts) do use('turns').withdraw(account_named(spec), op.id) end
  return {'ok'}
end
