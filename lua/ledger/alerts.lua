-- Raises each event that `share` of the limit has earned, once in the account's life.
local function announce(account, limit, share, hold_id, about)
  if not account.alerted then
    local row = call('HMGET', account.key, 'alerted', 'warned')
    account.alerted, account.warned = tonumber(row[1]) or -1, tonumber(row[2]) or 0
  end
  local function raise(kind, threshold)
    emit(kind, 'account', id_of(account), 'threshold', threshold, 'limit_nanos', int(limit),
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

return {announce = announce}
