"""Usage as a table for a terminal."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from earmark.console.history import Group
from earmark.console.history.usage import total_of
from earmark.money import readable

_COLUMNS = {
    "requests": "requests",
    "input tokens": "input_tokens",
    "of them cached": "cache_read_tokens",
    "output tokens": "output_tokens",
    "cost": "cost_nanos",
    "estimated": "estimated_nanos",
    "caching saved": "saved_nanos",
}


def print_table(groups: Sequence[Group]) -> None:
    total = total_of(groups)
    columns = {
        title: name for title, name in _COLUMNS.items() if title != "estimated" or total.measures[name]
    }
    table = Table(box=None, pad_edge=False, header_style="bold", show_footer=True, footer_style="bold")
    for position, label in enumerate(groups[0].names):
        table.add_column(label, "" if position else "total", overflow="fold")
    for title, name in columns.items():
        table.add_column(title, _cell(total, name), justify="right")
    for group in groups:
        table.add_row(*map(_name, group.names.values()), *(_cell(group, name) for name in columns.values()))
    console = Console()
    console.width = console.width if console.is_terminal else 1000  # a pipe has no edge to wrap at
    console.print(table)


def _name(name: str | None) -> Text:
    """Text, so that it is never read as markup. A model's name can even hold a terminal's escape codes."""
    return Text("(none)", "dim") if name is None else Text(name if name.isprintable() else ascii(name))


def _cell(group: Group, measure: str) -> str:
    value = group.measures[measure]
    return readable(value) if measure.endswith("_nanos") else f"{value:,}"
