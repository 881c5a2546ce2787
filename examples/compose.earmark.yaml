# The config that compose.yaml gives to each earmark container.
store: redis://valkey:6379
data_dir: /var/lib/earmark
budgets:
  - {name: agent-daily, per: agent, limit: 5.00, period: daily}
  - {name: company, limit: 500.00, period: monthly}
