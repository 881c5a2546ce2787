max_wait: 30
budgets:
  - name: agent-daily
    per: agent
    limit: 1.00
    period: daily
