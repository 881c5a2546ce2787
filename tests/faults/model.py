"""What the ledger should do, in cents and minutes. It shares no code with earmark.

Two budgets apply to every call: one for each agent in each hour, and one for the company in each day.
"""

from collections import Counter
from dataclasses import dataclass

LIMITS = {"agent": 100, "company": 600}
PERIOD_MINUTES = {"agent": 60, "company": 1440}
HOLD_MINUTES = 50


@dataclass
class Hold:
    accounts: list  # of (budget, name, the period's first minute)
    cents: int
    expires: int
    state: str = "open"  # or expired, estimated, final
    cost: int = 0


class Model:
    """It keeps no balances. Each is summed from the holds whenever it is asked for."""

    def __init__(self, now, refunds):
        self.now = now
        self.holds = {}
        self.limits = {}
        self.top_ups = Counter()
        self._refunds = refunds

    def accounts_of(self, agent):
        names = {"agent": agent, "company": "all"}
        return [
            (budget, names[budget], self.now - self.now % span) for budget, span in PERIOD_MINUTES.items()
        ]

    def balance(self, account):
        """The limit, and what is spent, estimated and held."""
        holds = [hold for hold in self.holds.values() if account in hold.accounts]
        return (
            self.limits.get(account[:2], LIMITS[account[0]]) + self.top_ups[account],
            sum(hold.cost for hold in holds),
            sum(hold.cost for hold in holds if hold.state != "final"),
            sum(hold.cents for hold in holds if hold.state == "open"),
        )

    def reserve(self, hold_id, agent, cents):
        accounts = self.accounts_of(agent)
        balances = [self.balance(account) for account in accounts]
        if any(spent + cents > limit for limit, spent, _, _ in balances):
            return "budget_exceeded"
        if any(spent + held + cents > limit for limit, spent, _, held in balances):
            return "budget_busy"
        self.holds[hold_id] = Hold(accounts, cents, self.now + HOLD_MINUTES)
        return "held"

    def settle(self, hold_id, cents):
        hold = self.holds[hold_id]
        if hold.state != "final":
            hold.state, hold.cost = "final", cents

    def estimate(self, hold_id):
        hold = self.holds[hold_id]
        if hold.state != "final":
            hold.state, hold.cost = "estimated", hold.cents

    def extend(self, hold_id):
        self.holds[hold_id].expires = self.now + HOLD_MINUTES

    def pass_time(self, minutes):
        self.now += minutes
        for hold in self.holds.values():
            if hold.state == "open" and hold.expires <= self.now:
                hold.state, hold.cost = "expired", 0 if self._refunds else hold.cents
