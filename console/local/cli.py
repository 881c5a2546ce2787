"""`earmark local`."""

import json
import re
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal

import click
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from earmark.cli import config_option
from earmark.console.local.costs import GROUPINGS, Grouping, LocalCosts, Totals, local_costs, optional_config
from earmark.console.local.transcripts import transcript_folders
from earmark.money import NANOS_PER_CENT, readable, to_dollars

_DAY = click.DateTime(["%Y-%m-%d"])
_HEADINGS = ("requests", "input", "cache write", "cache read", "output", "cost", "saved")
_PIPE_WIDTH = 1000
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


@click.command()
@click.option("--by", type=click.Choice(list(GROUPINGS)), default="day", show_default=True)
@click.option("--since", type=_DAY, metavar="YYYY-MM-DD", help="The first day to count.")
@click.option("--until", type=_DAY, metavar="YYYY-MM-DD", help="The last day to count.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with exact amounts.")
@config_option
def local(
    by: Grouping, since: datetime | None, until: datetime | None, as_json: bool, config_file: str | None
) -> None:
    """Show what your Claude Code use would cost at API rates. It needs no key and no config."""
    if since and until and since > until:
        raise click.UsageError("--since is after --until.")
    first, last = (day.date() if day else None for day in (since, until))
    costs = local_costs(optional_config(config_file), by, first, last)
    if as_json:
        click.echo(json.dumps(costs.to_json(), indent=2))
    elif costs.rows:
        _print_table(costs)
    else:
        folders = ", ".join(map(str, transcript_folders()))
        click.echo(f"No Claude Code use was found{' on those days' if since or until else ''} in {folders}.")
    for model, requests in costs.unpriced.items():
        message = f"The cost leaves out {requests:,} request(s) to {model}. Add it to 'prices' in a config."
        click.echo(f"warning: {message}", err=True)
    if costs.broken_lines or costs.unreadable_files:
        message = (
            f"Broken lines skipped: {costs.broken_lines:,}. Unreadable files: {costs.unreadable_files:,}."
        )
        click.echo(f"warning: {message}", err=True)


def _print_table(costs: LocalCosts) -> None:
    numbers = (Column(heading, justify="right", no_wrap=True) for heading in _HEADINGS)
    table = Table(
        Column(costs.by, overflow="fold"), *numbers, box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0)
    )
    console = Console()
    for name, totals in costs.rows:
        shown = name.encode(console.encoding, "backslashreplace").decode(console.encoding)
        table.add_row(Text(name[:8] if _UUID.fullmatch(name) else shown), *_cells(totals))
    table.add_row("total", *_cells(costs.total), style="bold")
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    console.print(table)
    click.echo(f"Cache reads saved {_dollars(costs.total.saved_nanos)}.")
    click.echo(
        f"This month: {_dollars(costs.month_nanos)} so far, "
        f"and {_dollars(costs.projected_nanos)} by its end at the recent pace."
    )


def _cells(totals: Totals) -> list[str]:
    written = totals.cache_write_5m_tokens + totals.cache_write_1h_tokens
    tokens = map(_tokens, (totals.input_tokens, written, totals.cache_read_tokens, totals.output_tokens))
    return [f"{totals.requests:,}", *tokens, _dollars(totals.nanos), _dollars(totals.saved_nanos)]


def _tokens(count: int) -> str:
    for size, suffix in ((10**9, "B"), (10**6, "M"), (10**3, "k")):
        if count >= size:
            return f"{count / size:.1f}{suffix}"
    return str(count)


def _dollars(nanos: int) -> str:
    if nanos < NANOS_PER_CENT:
        return readable(nanos)
    return f"${to_dollars(nanos).quantize(Decimal('0.01'), ROUND_HALF_UP):,}"
