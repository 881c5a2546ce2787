# The rules of earmark. Run `earmark check` after an edit; running processes reload this file by themselves.
# Amounts are US dollars. ${NAME} reads an environment variable.

store: embedded             # a private Valkey for this machine; replicas need a shared redis://HOST:6379
data_dir: ./earmark-data    # relative to this file
timezone: UTC               # where days, weeks and months begin
on_outage: graduated        # while the store is down: a small allowance, then refuse. Or closed, open
warn_at: 80%                # past this, responses carry X-Budget-Warning
# shadow: true              # refuse nothing, and record what would have been refused

# Every budget that matches a call applies to it.
budgets:
  # One account for each value of the X-Agent-ID header.
  - name: agent-daily
    per: agent
    limit: 5.00
    period: daily           # or hourly, weekly, monthly, quarterly, yearly, total; or 14d, with `starts`
    # overrides: {research-bot: 50.00}
    # Pause a stuck agent long before it has spent the day's money:
    # loop_breaker: {max_spend: 2.00, spend_window: 1m, max_repeats: 10, repeat_window: 1m, cooldown: 5m}
    # Near the limit, send calls to a cheaper model:
    # downgrade: {chain: [gpt-4o, gpt-4o-mini], at: 90%}

  # A header is only a claim, so keep one account that all callers share.
  - name: company
    limit: 500.00
    period: monthly

  # - {name: conversation, per: [agent, session], limit: 1.00, period: daily, missing: skip}
  # - {name: interns-on-gpt, per: user, limit: 2.00, period: daily, when: {team: interns, model: "gpt-*"}}

# Where labels come from. A verified source outranks a header.
labels:
  # agent: [litellm:key_alias, header:X-Agent-ID]

# Dollars per million tokens, for models that earmark does not know or that you get at another price.
prices:
  # my-model: {input: 2.50, cached_input: 1.25, output: 10.00, max_output_tokens: 16384}

# `earmark console` sends these.
alerts:
  thresholds: [50%, 80%, 100%]
  # webhooks: ["http://127.0.0.1:9000/hook"]
