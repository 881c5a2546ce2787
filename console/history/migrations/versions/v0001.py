"""Create the tables."""

from typing import Any

from alembic import op
from sqlalchemy import JSON, BigInteger, Boolean, Column, Integer, Text

revision = "0001"
down_revision = None

_MEASURES = (
    "requests released cost_nanos estimated_nanos input_tokens cache_read_tokens cache_write_tokens "
    "output_tokens input_nanos cached_nanos output_nanos fee_nanos saved_nanos"
)


def _columns(names: str, kind: Any, *, key: bool = False, nullable: bool = False) -> list[Column[Any]]:
    return [
        Column(name, kind, primary_key=key, nullable=nullable, autoincrement=False) for name in names.split()
    ]


def upgrade() -> None:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    op.create_table(
        "calls",
        *_columns("id", row_id, key=True),
        *_columns("hold outcome day hour", Text),
        *_columns("labels grants", JSON),
        *_columns("provider model api path downgraded_from finish_reason", Text, nullable=True),
        *_columns("estimated clamped", Boolean),
        *_columns("latency_ms", BigInteger, nullable=True),
        *_columns(f"revision taken_ms changed_ms held_nanos {_MEASURES}", BigInteger),
    )
    op.create_index("calls_by_hold", "calls", ["hold"], unique=True)
    op.create_index("calls_by_time", "calls", ["taken_ms"])
    op.create_table(
        "events",
        *_columns("seq", row_id, key=True),
        *_columns("id fold last_id", Text),
        *_columns("count", BigInteger),
        *_columns("entry", JSON),
    )
    op.create_index("events_by_fold", "events", ["fold"], unique=True)
    op.create_table("facts", *_columns("name", Text, key=True), *_columns("value", Text))

    for name, columns in {
        "call_tags": _columns("tag", Text, key=True) + _columns("taken_ms call", BigInteger, key=True),
        "event_tags": _columns("tag", Text, key=True) + _columns("seq", BigInteger, key=True),
        "totals": _columns("scope dimension day value", Text, key=True) + _columns(_MEASURES, BigInteger),
        "outbox": _columns("receiver", Text, key=True)
        + _columns("seq", BigInteger, key=True)
        + _columns("queued_ms due_ms attempts", BigInteger)
        + _columns("error", Text, nullable=True),
    }.items():
        op.create_table(name, *columns, sqlite_with_rowid=False)
