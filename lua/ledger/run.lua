-- Runs what the shortcut has left of the batch.

local function decode(text)
  local kind = string.byte(text)
  if kind == RESERVE then
    local least, most, base, share, of_free, id, about, at = struct.unpack(RESERVE_LAYOUT, text)
    local op = {op = 'reserve', id = id, least = least, call = about, accounts = cmsgpack.unpack(string.sub(text, at))}
    if share > 0 then op.most, op.base, op.share, op.of_free = most, base, share, of_free == 1 end
    return op
  elseif kind == FINISH then
    local cost, tokens, id, result, at = struct.unpack(FINISH_LAYOUT, text)
    local op = {op = 'finish', id = id, outcome = 'settled', cost = cost, result = result}
    if at <= #text then op.response, op.tokens = string.sub(text, at), tokens end
    return op
  end
  return cjson.decode(text)
end

local function run(text)
  local op = decode(text)
  if not operations[op.op] then
    local rare = {
      'upkeep', 'controls', 'queries', 'survey', 'formats', 'calendars', 'terms', 'payments', 'repairs', 'forgetting',
    }
    for _, part in ipairs(rare) do
      if not operations[op.op] then use(part) end
    end
  end
  if not op.event then return operations[op.op](op) end
  local marker = op.once and prefix .. 'once:' .. op.once
  local earlier = marker and call('GET', marker)
  if earlier then return cmsgpack.unpack(earlier) end
  local reply = operations[op.op](op)
  if reply[1] == 'ok' then emit(op.event, 'data', op.data) end
  if marker then call('SET', marker, cmsgpack.pack(reply), 'PX', repeat_ms) end
  return reply
end

-- One bad operation must not harm the others. A store that takes no writes fails the whole batch,
-- which is safe: it refuses a script's first write, or none.
local function guarded(action, argument)
  local ok, reply = pcall(action, argument)
  if ok then return reply end
  local message = type(reply) == 'table' and reply.err or tostring(reply)
  for _, state in ipairs({'OOM ', 'READONLY ', 'MISCONF ', 'NOREPLICAS '}) do
    if string.find(message, state, 1, true) then error(reply) end
  end
  return {'error', message}
end

-- A full server lets a script go on once it has written, and DEL is a write that it allows. So an operator can
-- still pause a caller, and read the events that fill it.
if settings.operator then redis.pcall('DEL', KEYS[2]) end
if not stored_format then call('HSET', KEYS[1], 'format', 1) end
if needs_sweep then use('upkeep').sweep(guarded) end

for i = #replies + 1, #ARGV do
  replies[i] = guarded(run, ARGV[i])
  if peeked_id or next(rows) then rows, peeked_id = {}, nil end
end
for _, account in ipairs(changed) do save(account) end
return conclude()
