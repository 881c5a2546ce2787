"""The demo's table: limit and invoice side by side, for each way to the provider."""

from dataclasses import dataclass, field
from decimal import Decimal

from rich import box
from rich.table import Table
from rich.text import Text

from earmark.demo.provider import Provider
from earmark.demo.stage import Lane
from earmark.demo.traffic import BURST_CALLS, Tally

_BAR_CELLS = 22


@dataclass
class Row:
    lane: Lane
    tally: Tally = field(default_factory=Tally)


class Board:
    def __init__(self, provider: Provider, limit: Decimal) -> None:
        self.rows: list[Row] = []
        self.limit = limit
        self._provider = provider

    def invoice(self, row: Row) -> Decimal:
        return self._provider.invoice(row.lane.agent)

    def __rich__(self) -> Table:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for title in ("host", "earmark"):
            table.add_column(title, no_wrap=True)
        for title, width in (("served", 6), ("refused", 7), ("limit", 6), ("invoice", 9)):
            table.add_column(title, justify="right", min_width=width, no_wrap=True)
        table.add_column(width=_BAR_CELLS + 1, no_wrap=True, overflow="crop")
        invoices = [(row, self.invoice(row)) for row in self.rows]
        most = max([self.limit, *(invoice for _, invoice in invoices)])
        for row, invoice in invoices:
            colour = "green" if invoice <= self.limit else "red"
            table.add_row(
                row.lane.host,
                Text("on", "bold") if row.lane.guarded else "off",
                str(row.tally.served),
                str(row.tally.refused),
                f"${self.limit:.2f}",
                Text(f"${invoice:.4f}", f"bold {colour}" if row.tally.ended == BURST_CALLS else colour),
                Text(" " + "█" * round(invoice / most * _BAR_CELLS), colour),
            )
        return table
