"""`earmark console` and `earmark report`."""

import asyncio
import json
import logging
import os
import re
from datetime import datetime

import click

from earmark.cli import config_option
from earmark.console.export import to_csv
from earmark.console.history import Group, History, Selection, catch_up, usage
from earmark.console.history.selection import check_name, parse_where
from earmark.controls import open_controls

_DAY = click.DateTime(["%Y-%m-%d"])
_NEW_TOKEN = "export EARMARK_ADMIN_TOKEN=$(openssl rand -hex 24)"
_SAFE_TOKEN_CHARS = 16


def _address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})", text, re.ASCII)
    if match is None or int(match[2]) > 65535:
        raise ValueError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8788.")
    return match[1].strip("[]"), int(match[2])


@click.command()
@config_option
@click.option("--listen", type=_address, default="127.0.0.1:8788", show_default=True, metavar="HOST:PORT")
def console(config_file: str | None, listen: tuple[str, int]) -> None:
    """Run the console: the history, alerts, the admin API and the dashboard.

    The admin token is in $EARMARK_ADMIN_TOKEN. $EARMARK_READ_TOKEN may hold a second, which only reads.
    """
    from earmark.console.api.access import Tokens
    from earmark.console.server import serve

    admin, reader = (os.environ.get(f"EARMARK_{role}_TOKEN", "").strip() for role in ("ADMIN", "READ"))
    if not admin:
        raise click.ClickException(f"EARMARK_ADMIN_TOKEN is not set. Make one: {_NEW_TOKEN}")
    if admin == reader:
        raise click.ClickException("EARMARK_READ_TOKEN must differ from EARMARK_ADMIN_TOKEN.")
    if len(admin) < _SAFE_TOKEN_CHARS:
        click.echo(f"warning: The admin token is short enough to guess. Make one: {_NEW_TOKEN}", err=True)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("earmark").setLevel(logging.INFO)
    logging.getLogger("apprise").setLevel(logging.CRITICAL)  # its messages can quote a URL, which is a secret
    asyncio.run(serve(config_file, *listen, Tokens(admin, reader or None)))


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
        click.echo(to_csv(names, groups).encode(), nl=False)  # UTF-8, whatever the terminal's encoding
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
