"""Keeps LiteLLM from logging each refusal as a failure of its own, with a page of traceback."""

import logging

from earmark.plugin.visit import VISIT


def install() -> None:
    logging.getLogger("LiteLLM Proxy").filters.insert(0, _shorten)


def _shorten(record: logging.LogRecord) -> bool:
    visit = VISIT.get()
    if record.exc_info and visit is not None and visit.refusal is not None:
        record.msg, record.args = "earmark refused a call: %s", (visit.refusal.code,)
        record.levelno, record.levelname, record.exc_info = logging.WARNING, "WARNING", None
    return True
