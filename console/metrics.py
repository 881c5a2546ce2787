"""The console's Prometheus metrics. They cover every door, and no label takes its value from a caller."""

from prometheus_client import Counter, Gauge

from earmark.console.history.ingest import News
from earmark.money import NANOS_PER_DOLLAR

CALLS = Counter("earmark_console_calls", "Holds recorded, by how they first ended.", ["outcome"])
SPEND = Counter("earmark_console_spend_dollars", "What those holds were first charged.")
COSTS_ABOVE_HOLD = Counter("earmark_console_costs_above_hold", "Those that cost more than was held.")
REFUSED = Counter("earmark_console_refusals", "Calls that were refused, by the refusal's code.", ["code"])
DELIVERIES = Counter("earmark_console_alert_deliveries", "Attempts to deliver an alert.", ["result"])
ALERTS_WAITING = Gauge("earmark_console_alerts_waiting", "Alerts that a receiver has yet to accept.")
UP = Gauge("earmark_console_up", "Whether the console's last use of this part worked.", ["part"])
EVENTS_UNREAD = Gauge("earmark_events_unread", "Events that wait in the ledger.")
EVENTS_DROPPED = Gauge("earmark_events_dropped", "Events that the ledger has dropped unread, in all.")
HOLDS_OPEN = Gauge("earmark_holds_open", "Holds that have not ended.")
FULLEST = Gauge(
    "earmark_fullest_account_ratio", "Spent over limit, in a budget's fullest account.", ["budget"]
)


def count(news: News) -> None:
    for call in news.calls:
        CALLS.labels(call["outcome"]).inc()
        SPEND.inc(call["cost_nanos"] / NANOS_PER_DOLLAR)
        COSTS_ABOVE_HOLD.inc(call["cost_nanos"] > call["held_nanos"])
    for event in news.events:
        if event.type == "call.refused" and not event.data["shadow"]:
            REFUSED.labels(event.data["code"]).inc(event.data["count"])
