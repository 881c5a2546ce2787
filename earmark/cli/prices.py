"""`earmark prices`: keep the list prices current between releases."""

import json
from datetime import UTC, datetime
from http.client import HTTPException
from pathlib import Path
from urllib.request import Request, urlopen

import click

from earmark.cli import config_option
from earmark.config import load_config
from earmark.pricing import source

_TIMEOUT_SECONDS = 30
_MAX_BYTES = 64 * 2**20


@click.group()
def prices() -> None:
    """Refresh the price data."""


@prices.command()
@config_option
@click.option("--from", "origin", metavar="URL|FILE", help="Default: the data that genai-prices publishes.")
def refresh(config_file: str | None, origin: str | None) -> None:
    """Save the latest list prices in data_dir. Doors use them from their next start."""
    from genai_prices.update_prices import DEFAULT_UPDATE_URL

    config = load_config(config_file)
    origin = origin or DEFAULT_UPDATE_URL
    is_url = origin.startswith(("https://", "http://"))
    try:
        data = json.loads(_download(origin) if is_url else Path(origin).read_bytes())
        found = source.parse(data)
        today = datetime.now(UTC).date()
        # A file may have lain around for a year, so it is only as new as its own notes say.
        dated = today if is_url else min(found.dated or today, today)
        file = source.save(config.data_dir, data, dated)
    except (OSError, HTTPException, ValueError, RecursionError) as error:
        raise click.ClickException(
            f"Could not refresh from {origin}: {error}. The prices are unchanged."
        ) from error
    models = sum(len(provider.models) for provider in found.providers)
    click.echo(f"Saved the prices of {models:,} models, as of {dated}, in {file}.")
    if (in_use := source.load(config.data_dir).dated) != dated:
        click.echo(f"The installed genai-prices is newer ({in_use}), so it stays in use.")
    else:
        click.echo("Restart the doors to use them.")


def _download(url: str) -> bytes:
    with urlopen(Request(url, headers={"User-Agent": "earmark"}), timeout=_TIMEOUT_SECONDS) as response:
        data: bytes = response.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is larger than {_MAX_BYTES:,} bytes")
    return data
