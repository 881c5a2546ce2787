"""The store's gauges. A process can have several ledgers open, so each gauge tells of the worst."""

import os
from typing import NamedTuple


class Health(NamedTuple):
    is_up: bool
    memory_ratio: float
    is_lost: bool


_of_ledgers: dict[object, Health] = {}
os.register_at_fork(after_in_child=_of_ledgers.clear)  # the parent's ledgers never report here again


def show(owner: object, health: Health) -> None:
    _of_ledgers[owner] = health
    _set_gauges()


def withdraw(owner: object) -> None:
    if _of_ledgers.pop(owner, None) is not None:
        _set_gauges()


def _set_gauges() -> None:
    from earmark import metrics  # a command ends before it has any use for them

    ledgers = list(_of_ledgers.values())  # one may belong to another thread
    metrics.STORE_UP.set(all(each.is_up for each in ledgers))
    metrics.STORE_MEMORY.set(max((each.memory_ratio for each in ledgers), default=0))
    metrics.LEDGER_LOST.set(any(each.is_lost for each in ledgers))
