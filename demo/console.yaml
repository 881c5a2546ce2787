max_wait: 30
store_timeout: 30  # a laptop that is starting two proxies must not look like an outage
labels:
  team: header:x-team-id
budgets:
  - name: agent-daily
    per: agent
    limit: 1.00
    period: daily
    overrides: {code-reviewer: 1.25, deep-research: 5.00}
  - {name: team-weekly, per: team, limit: 10.00, period: weekly, overrides: {platform: 5.00, support: 2.00}}
  - {name: company, limit: 100.00, period: monthly}
