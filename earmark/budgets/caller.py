"""Who makes a call, and the accounts in which it counts."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from earmark.budgets.accounts import Account
from earmark.budgets.grants import Grant, Grants
from earmark.budgets.rules import Rules
from earmark.errors import InvalidCredential
from earmark.money import MAX_NANOS, Unit


class CallAccounts(NamedTuple):
    all: list[Account]
    binds: bool  # one of them can refuse the call
    has_shadow: bool
    only_shadow: bool
    counts_repeats: bool
    max_stalls: int  # the lowest that one of them has, or 0
    max_per_call_nanos: int
    strictest: Account | None  # the one that has that `max_per_call`
    units: tuple[Unit, ...] = ()  # what they count besides dollars

    @property
    def weigh_only_dollars(self) -> bool:
        """Whether one of them binds, and none needs to know more of a call than its quote."""
        return self.binds and not (self.has_shadow or self.counts_repeats or self.max_stalls or self.units)

    @property
    def allow_clamps(self) -> bool:
        return all(account.slot.rule.budget.clamp for account in self.all)

    @property
    def needs_no_price(self) -> bool:
        rules = (account.slot.rule for account in self.all)
        return bool(self.units) and all(rule.unit != "usd" or rule.action == "shadow" for rule in rules)


class Caller(NamedTuple):
    labels: dict[str, str]
    partition: int
    grants: tuple[Grant, ...] = ()  # of the tokens that it showed, and then of their ancestors
    own_accounts: tuple[Account, ...] = ()  # that no budget of the config has

    def accounts(
        self, rules: Rules, model: str | None, now_ms: int, provider: str | None = None
    ) -> CallAccounts:
        """`model` is None for a paid tool."""
        now = now_ms // 1000
        accounts = rules.accounts(self.labels, model, now, provider)
        if rules.are_plain and accounts and not (self.grants or self.own_accounts):
            return CallAccounts(accounts, True, False, False, False, 0, MAX_NANOS, None)
        accounts += self.own_accounts
        for grant in self.grants:
            if account := grant.account(rules, now):
                accounts.append(account)
        binds = has_shadow = counts_repeats = False
        max_stalls = 0
        units: tuple[Unit, ...] = ()
        only_shadow, max_per_call_nanos, strictest = rules.shadow or bool(accounts), MAX_NANOS, None
        for account in accounts:
            rule = account.slot.rule
            binds |= rule.binds
            counts_repeats |= rule.counts_repeats
            if rule.unit != "usd" and rule.unit not in units:
                units += (rule.unit,)
            if rule.max_stalls:
                max_stalls = min(max_stalls or rule.max_stalls, rule.max_stalls)
            if rule.action == "shadow":
                has_shadow = True
                continue
            only_shadow = False
            if rule.max_per_call_nanos is not None and rule.max_per_call_nanos < max_per_call_nanos:
                max_per_call_nanos, strictest = rule.max_per_call_nanos, account
        return CallAccounts(
            accounts,
            binds,
            has_shadow,
            only_shadow,
            counts_repeats,
            max_stalls,
            max_per_call_nanos,
            strictest,
            units,
        )


async def holder_of(
    tokens: Iterable[str | None], labels: Mapping[str, str], rules: Rules, grants: Grants, *, needs_key: bool
) -> Caller:
    """A token's labels outrank all others, so its holder cannot spend under another name."""
    shown = [await grants.find(token) for token in tokens if token]
    pinned, chain = dict(labels), dict[str, Grant]()
    for grant in shown:
        pinned |= grant.labels
        chain |= {link.id: link for link in reversed(grant.chain())}
    if len({grant.partition for grant in shown}) > 1:
        raise InvalidCredential("The earmark key and the sub-budget belong to different partitions.")
    if needs_key and not any(grant.is_key for grant in chain.values()):
        raise InvalidCredential("This gateway needs an earmark key. Send it as the API key.")
    return Caller(pinned, rules.partition(pinned), tuple(reversed(chain.values())))
