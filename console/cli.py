"""`earmark console` and `earmark report`."""

import asyncio
import json
from datetime import datetime

import click

from earmark.cli import config_option
from earmark.console.export import to_csv
from earmark.console.history import Group, History, Selection, catch_up, usage
from earmark.console.history.selection import check_name, parse_where
from earmark.controls import open_controls

_DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
@config_option
@click.option(
    "--by",
    multiple=True,
    default=["agent"],
    metavar="LABEL",
    help="A label, or model, provider, day or hour. Repeat it for finer groups. Default: agent.",
)
@click.option("--where", multiple=True, metavar="LABEL=VALUE", help="Only these calls. It can be repeated.")
@click.option("--since", type=_DAY, metavar="YYYY-MM-DD", help="The first day, in the config's time zone.")
@click.option("--until", type=_DAY, metavar="YYYY-MM-DD", help="The last day, which counts too.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def report(
    config_file: str | None,
    by: tuple[str, ...],
    where: tuple[str, ...],
    since: datetime | None,
    until: datetime | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Add up the history. It needs no running console."""
    if as_json and as_csv:
        raise click.UsageError("Choose --json or --csv.")
    names = [name.strip() for option in by for name in option.split(",")]
    for name in names:
        check_name(name)
    selection = Selection(
        parse_where(where), since.date() if since else None, until.date() if until else None
    )
    groups = asyncio.run(_add_up(config_file, names, selection))
    for name in names:
        if groups and not any(group.names[name] for group in groups):
            click.echo(f"warning: None of these calls has the label '{name}'.", err=True)
    if as_json:
        click.echo(json.dumps([group.to_json() for group in groups], indent=2))
    elif as_csv:
        click.echo(to_csv(names, groups), nl=False)
    elif groups:
        from earmark.console.report import print_table

        print_table(groups)
    else:
        click.echo("No calls match." if where or since or until else "No calls have ended yet.")


async def _add_up(config_file: str | None, by: list[str], selection: Selection) -> list[Group]:
    async with open_controls(config_file) as controls:
        with History(controls.rules.config) as history:
            if warning := await catch_up(controls, history):
                click.echo(f"warning: {warning}", err=True)
            return usage(history, by, selection)
