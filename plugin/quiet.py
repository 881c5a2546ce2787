"""Keeps LiteLLM from logging each refusal as a failure of its own, with a page of traceback."""

import logging

from earmark.errors import Refusal
from earmark.plugin.visit import VISIT, stop_message


def install() -> None:
    # First, since LiteLLM's own filters format the traceback to look for secrets in it.
    logging.getLogger("LiteLLM Proxy").filters.insert(0, _shorten)
    logging.getLogger("LiteLLM Router").filters.insert(0, lambda record: _refusal_in(record) is None)


def _shorten(record: logging.LogRecord) -> bool:
    if refusal := _refusal_in(record):
        record.msg, record.args = "earmark refused a call: %s", (refusal.code,)
        record.levelno, record.levelname, record.exc_info = logging.WARNING, "WARNING", None
    return True


def _refusal_in(record: logging.LogRecord) -> Refusal | None:
    visit = VISIT.get()
    if visit is None or visit.refusal is None or record.levelno < logging.ERROR:
        return None
    return visit.refusal if stop_message(visit.refusal) in record.getMessage() else None
