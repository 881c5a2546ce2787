"""Daily totals, kept in step with the calls, so that a question costs the same however many there were."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from operator import add, itemgetter, neg
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.dialects import postgresql, sqlite

from earmark.console.history.schema import MEASURES, storable, tag, tags_of, totals

# Widest first. Each is broken down by those after it.
OWNERS = ("org", "team", "project", "user", "key", "agent")
# A call's own fields, which outrank a label of the same name.
FIELDS = ("day", "hour", "model", "provider")
# There are nearly as many sessions as calls, so totals would save nothing.
_UNTOTALLED = ("session", "day", "provider")

_measures_of = itemgetter(*MEASURES)
_ZERO = (0,) * len(MEASURES)


def has_totals(scope: str | None, dimension: str) -> bool:
    """Whether the calls with one value of the label `scope`, or all calls, are totalled by `dimension`."""
    if scope in (*_UNTOTALLED, *FIELDS) or dimension in _UNTOTALLED:
        return False
    if scope is None or dimension in ("model", "hour"):
        return True
    return scope in OWNERS and dimension in OWNERS[OWNERS.index(scope) + 1 :]


class Changes:
    """What one batch of calls adds to the totals."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str, str, str], tuple[int, ...]] = defaultdict(lambda: _ZERO)

    def add(self, call: Mapping[str, Any], *, undo: bool = False) -> None:
        measures = tuple(map(neg, _measures_of(call))) if undo else _measures_of(call)
        for scope, dimension, value in _cells(call):
            key = scope, dimension, call["day"], value
            self._sums[key] = tuple(map(add, self._sums[key], measures))

    def write(self, connection: Connection) -> None:
        if not self._sums:
            return
        insert = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(totals)
        upsert = insert.on_conflict_do_update(
            index_elements=list(totals.primary_key),
            set_={name: totals.c[name] + insert.excluded[name] for name in MEASURES},
        )
        names = totals.c.keys()
        connection.execute(
            upsert, [dict(zip(names, key + sums, strict=True)) for key, sums in sorted(self._sums.items())]
        )


def _cells(call: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    labels = {name: value for name, value in call["labels"].items() if name not in (*_UNTOTALLED, *FIELDS)}
    for scope in ("", *tags_of(labels, call["grants"])):
        yield scope, "model", call["model"] or ""
        yield scope, "hour", call["hour"]
    for name, value in labels.items():
        yield "", storable(name) or "", value
    owners = [name for name in OWNERS if name in labels]
    for position, wider in enumerate(owners):
        for narrower in owners[position + 1 :]:
            yield tag(wider, labels[wider]), narrower, labels[narrower]
