"""`earmark serve` and `earmark envoy-config`."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from earmark.cli import config_option
from earmark.config import Config, load_config
from earmark.extauthz.addresses import Address, Upstream

_CA_FILES = ("/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem")


def _address_option(*names: str, **options: Any) -> Callable[[Any], Any]:
    return click.option(*names, type=Address.parse, metavar="HOST:PORT", **options)


@click.command()
@config_option
@_address_option("--grpc", required=True, help="Where Envoy sends its checks and its access log.")
@_address_option("--http", help="Also answer checks, /healthz and /metrics over HTTP.")
def serve(config_file: str | None, grpc: Address, http: Address | None) -> None:
    """Run the Envoy door."""
    import asyncio

    from earmark.extauthz import service

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    asyncio.run(service.serve(config_file, grpc, http, 20))


@click.command()
@config_option
@_address_option("--listen", required=True, help="Where Envoy takes the clients' calls.")
@click.option("--upstream", required=True, type=Upstream.parse, metavar="URL", help="The provider.")
@_address_option("--authz", required=True, help="The --grpc address of `earmark serve`.")
@_address_option("--authz-http", help="Its --http address, to send the checks there.")
@click.option("--provider", metavar="ID", help="Whose prices apply, as a genai-prices id.")
@click.option("--ca-file", metavar="FILE", help="What an HTTPS upstream's certificate is checked against.")
def envoy_config(config_file: str | None, ca_file: str | None, **options: Any) -> None:
    """Print a complete Envoy config."""
    from earmark.extauthz.bootstrap import Gateway, render

    has_config = config_file or os.environ.get("EARMARK_CONFIG") or Path("earmark.yaml").exists()
    config = load_config(config_file) if has_config else Config(budgets=())
    ca_file = ca_file or next((file for file in _CA_FILES if Path(file).exists()), _CA_FILES[0])
    click.echo(render(Gateway(config=config, ca_file=ca_file, **options)), nl=False)
