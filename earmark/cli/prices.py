"""`earmark prices`: keep the list prices current between releases."""

import asyncio

import click

from earmark.cli import config_option
from earmark.config import ALL_SECRETS, load_config
from earmark.controls.price_upkeep import share_prices
from earmark.pricing import refresh as lists
from earmark.pricing import source


@click.group()
def prices() -> None:
    """Refresh the price data."""


@prices.command()
@config_option
@click.option(
    "--from",
    "origin",
    metavar="URL|FILE",
    help="A copy of either list. Default: the data that genai-prices and LiteLLM publish.",
)
def refresh(config_file: str | None, origin: str | None) -> None:
    """Save the latest list prices. Every process on the same store uses them within seconds."""
    config = load_config(config_file, unused=ALL_SECRETS)
    current, faults = source.load_or_installed(config.data_dir), []
    for each in [origin] if origin else lists.public_origins():
        try:
            copy, models, doubted = lists.fetch(each, current, must_be_whole=origin is None)
            file = source.save(config.data_dir, copy)
        except (OSError, ValueError) as error:
            faults.append(f"Could not refresh from {each}: {error}. The prices are unchanged.")
            continue
        click.echo(f"Saved the prices of {models:,} models, as of {copy.dated}, in {file}.")
        current = source.with_copy(current, copy)
        if copy.name == source.FILE_NAME and current.dated != copy.dated:
            click.echo(f"The installed genai-prices is newer ({current.dated}), so it stays in use.")
        elif asyncio.run(share_prices(config, copy)):
            click.echo("Running processes will use them within seconds.")
        else:
            click.echo(
                "The store is out of reach. A process with this data_dir will pass them on to the others."
            )
        if doubted:
            faults.append(
                f"The list cuts rates to nearly nothing, so these models keep their old ones: "
                f"{lists.listed(doubted)}. If a new rate is right, set it under `prices` in the config."
            )
    if faults:
        raise click.ClickException("\n".join(faults))
