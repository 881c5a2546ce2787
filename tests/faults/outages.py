"""Brings on an outage quickly, without a time-out so short that a busy machine would pass for one."""

import contextlib

import pytest

from earmark import BudgetUnavailable
from tests.support import until_async


@contextlib.contextmanager
def impatient(enforcer):
    ledger, config = enforcer.controls.ledger, enforcer.rules.config
    ledger.configure(config.model_copy(update={"store_timeout": 0.1}))
    # A watchdog that is already set would still wait for a slice of the old time-out.
    lane = ledger.lane(0)
    if lane._watchdog is not None:
        lane._watchdog.cancel()
        lane._watchdog = None
    try:
        yield
    finally:
        ledger.configure(config)


async def go_down(enforcer, relay):
    relay.cut()
    with impatient(enforcer), pytest.raises(BudgetUnavailable):
        await enforcer.controls.ledger.read_clock(0)


async def come_back(enforcer, relay):
    relay.heal()
    await until_async(lambda: enforcer.controls.ledger.down_since is None)


def is_on_its_pipe(enforcer):
    return enforcer.controls.ledger.lane(0)._pipe is not None


def journal_files(site):
    return sorted((site.folder / "earmark-data" / "journal").glob("*/*"))
