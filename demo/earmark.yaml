max_wait: 30
store_timeout: 30  # a laptop that is starting two proxies must not look like an outage
budgets:
  - name: agent-daily
    per: agent
    limit: 1.00
    period: daily
