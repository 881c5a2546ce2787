"""One version of the config, ready for requests, and the file that it follows."""

from __future__ import annotations

import difflib
import logging
import os
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from earmark.budgets.accounts import Account, Rule, name_part
from earmark.budgets.labels import Identity
from earmark.config import Budget, Config, config_path
from earmark.config.document import Location
from earmark.config.last_good import recall, remember
from earmark.config.model import KEYS_BUDGET, SUB_BUDGET, DefaultCap
from earmark.config.periods import FIRST_PERIODS
from earmark.config.reader import CONSOLE_SECRETS, ConfigFile, read_config_file
from earmark.errors import ConfigError, ControlError
from earmark.ledger import partition_of
from earmark.ledger.operations import Calendar
from earmark.money import to_nanos

if TYPE_CHECKING:
    from earmark.pricing import PriceBook

logger = logging.getLogger("earmark")

_NEED_RESTART = ("store", "namespace", "partition_by", "data_dir")


class Rules:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.shadow = config.all_shadow
        self.identity = Identity(config)
        self.zone = ZoneInfo(config.timezone)
        resolved = config.resolved_labels
        self.budgets = [
            Rule(each, self.zone, shadow=self.shadow, resolved=resolved) for each in config.budgets
        ]
        self.uses_provider = any(rule.is_about_provider for rule in self.budgets)
        self._uses_destination = any(rule.is_about_models or rule.budget.plans for rule in self.budgets)
        self.are_plain = all(rule.is_plain for rule in self.budgets)
        self.sub_budget = self._built_in(SUB_BUDGET, "total")
        self.keys = {period: self._built_in(KEYS_BUDGET, period) for period in FIRST_PERIODS}
        self.allowance_nanos = None if config.unbounded == "deny" else to_nanos(config.unbounded.allowance)
        self.downgrades = any(budget.downgrade for budget in config.budgets)
        self.has_own_default_cap = isinstance(config.default_cap, DefaultCap) and bool(
            config.default_cap.model_fields_set
        )
        self.grace_nanos = to_nanos(config.grace.allowance)

    def _built_in(self, name: str, period: str) -> Rule:
        budget = Budget.model_construct(name=name, limit=Decimal(0), period=period)
        return Rule(budget, self.zone, shadow=self.shadow)

    @cached_property
    def prices(self) -> PriceBook:
        from earmark.pricing import PriceBook  # most commands price nothing

        return PriceBook(self.config)

    def accounts(
        self, labels: Mapping[str, str], model: str | None, now: int, provider: str | None = None
    ) -> list[Account]:
        """`model` is None for a paid tool, and empty for a request that names none."""
        budgets = self.budgets
        if model is None:
            budgets = [rule for rule in budgets if not rule.is_about_models]
        elif self._uses_destination:
            labels = self.with_destination(labels, model, provider)
        return [account for rule in budgets if (account := rule.account(labels, now))]

    def with_destination(
        self, labels: Mapping[str, str], model: str | None, provider: str | None
    ) -> Mapping[str, str]:
        known = {**labels, "model": model} if model else {**labels}
        if self.uses_provider:
            known.pop("provider", None)  # no caller can claim it
            if provider:
                known["provider"] = provider
        return known

    def calendars(self, now: int, before: Rules | None = None) -> list[Calendar]:
        """Each budget's current slot, and those that it had under `before` or may have had in format 1."""
        had = {rule.key: [rule.slot(now).text] for rule in before.budgets} if before else {}
        return [
            Calendar(
                slot=rule.slot(now).text,
                earlier=had.get(rule.key)
                or [rule.slot_under(period, None, now).text for period in FIRST_PERIODS],
            )
            for rule in self.budgets
        ]

    def only_shadow_can_apply(self, labels: Mapping[str, str]) -> bool:
        """Whether the caller is under shadow budgets alone, whichever model it asks for."""
        actions = {rule.action for rule in self.budgets if rule.may_apply(labels)}
        return actions == {"shadow"}

    def rule(self, name: str) -> Rule:
        for rule in self.budgets:
            if rule.budget.name == name:
                return rule
        names = [rule.budget.name for rule in self.budgets]
        close = difflib.get_close_matches(name, names, 1)
        hint = f"Did you mean '{close[0]}'?" if close else f"The config has: {', '.join(names) or 'none'}."
        raise ControlError(f"There is no budget named {name!r}. {hint}")

    def partition(self, labels: Mapping[str, str]) -> int:
        label = self.config.partition_by
        return 0 if label is None else partition_of(name_part(labels.get(label)))

    def partition_for(self, rule: Rule, name: str) -> int:
        label = self.config.partition_by
        if label is None:
            return 0
        return partition_of(rule.parts_of(name).get(label) or name_part(rule.budget.when[label][0]))


class LiveRules:
    """Follows the config file. A bad edit leaves the last good config in force."""

    def __init__(
        self,
        given: str | os.PathLike[str] | None,
        *,
        unused: Collection[Location] = CONSOLE_SECRETS,
        or_last_good: bool = False,
    ) -> None:
        """With `or_last_good`, it starts from the copy in `data_dir` if the file has a fault."""
        self._path, self._unused = str(config_path(given)), unused
        self._version = self._read_version()
        self._file: ConfigFile | None = None
        try:
            file = read_config_file(self._path, unused=unused)
            self.last, self._file = Rules(file.config()), file
        except ConfigError as error:
            if not or_last_good or (config := recall(Path(self._path), unused)) is None:
                raise
            logger.warning("warning: The last good config is used, because the file has a fault:\n%s", error)
            self.last = Rules(config)
        self.on_change: Callable[[Rules], None] = lambda rules: None
        self.on_rejection: Callable[[str], None] = lambda message: None

    def current(self) -> Rules:
        if self._read_version() != self._version:
            try:
                self.reload()
            except ConfigError as error:
                logger.error("The config was changed, and the last good one stays in force: %s", error)
                self.on_rejection(str(error))
        return self.last

    def reload(self) -> None:
        from earmark import metrics  # most commands never reload

        self._version = self._read_version()
        try:
            file = read_config_file(self._path, unused=self._unused)
            config = file.config()
            for key in _NEED_RESTART:
                if getattr(config, key) != getattr(self.last.config, key):
                    raise ConfigError(f"{self._path}: a change of `{key}` needs a restart.")
        except ConfigError:
            metrics.CONFIG_ACCEPTED.set(0)
            raise
        metrics.CONFIG_ACCEPTED.set(1)
        self._file = file
        if self.last.config.data_dir.exists():
            self.remember()
        if config != self.last.config:
            self.last = Rules(config)
            logger.info("Reloaded %s.", self._path)
            self.on_change(self.last)

    def remember(self) -> None:
        """Leave a copy of the config for commands to fall back on. This creates `data_dir`."""
        if self._file is not None:
            remember(self._file, self.last.config.data_dir)

    def _read_version(self) -> tuple[int, int, int] | None:
        try:
            status = os.stat(self._path)  # noqa: PTH116 - once a request, where pathlib would show
        except OSError:
            return None
        return status.st_ino, status.st_ctime_ns, status.st_size
