"""`earmark serve` and `earmark envoy-config`."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from earmark.cli import config_option
from earmark.config import Config, load_config
from earmark.extauthz.addresses import Address, Upstream

_CA_FILE = "/etc/ssl/certs/ca-certificates.crt"  # as in Envoy's own image


def _address_option(*names: str, **options: Any) -> Callable[[Any], Any]:
    return click.option(*names, type=Address.parse, metavar="HOST:PORT", **options)


@click.command()
@config_option
@_address_option("--grpc", required=True, help="Where Envoy sends its checks and its access log.")
@_address_option("--http", help="Also answer checks, /healthz and /metrics over HTTP.")
@click.option("--workers", type=click.IntRange(1, 256), default=1, metavar="N", help="Processes. Default: 1.")
def serve(config_file: str | None, grpc: Address, http: Address | None, workers: int) -> None:
    """Run the Envoy door."""
    from earmark.extauthz.service import Service
    from earmark.extauthz.workers import Workers

    load_config(config_file)  # so that a fault is told once, and not by each worker
    if grpc == http:
        raise click.UsageError("--grpc and --http need a port each.")
    for address in filter(None, (grpc, http)):
        try:
            address.check_free()
        except OSError as error:
            raise click.ClickException(f"Cannot listen on {address}: {error.strerror}.") from error
    if workers == 1:
        Service(config_file, grpc, http).run()
    else:
        raise SystemExit(Workers(Service(config_file, grpc, http, is_shared=True).run).run(workers))


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
        raise ValueError("Give the name of an environment variable, such as OPENAI_API_KEY, not the key.")
    return name


def _write_lua(context: click.Context, _: click.Parameter, folder: Path | None) -> None:
    from earmark.extauthz.filters import SCRIPTS, lua_source

    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for script in SCRIPTS:
            (folder / f"{script}.lua").write_text(lua_source(script))
    except OSError as error:
        raise click.ClickException(f"Cannot write to {folder}: {error.strerror}.") from error
    context.exit()


@click.command()
@config_option
@_address_option("--listen", required=True, help="Where Envoy takes the clients' calls.")
@click.option("--upstream", required=True, type=Upstream.parse, metavar="URL", help="The provider.")
@_address_option("--authz", required=True, help="The --grpc address of `earmark serve`.")
@_address_option("--authz-http", help="Its --http address, to send the checks there.")
@click.option("--provider", metavar="ID", help="Whose prices apply, as a genai-prices id.")
@click.option("--key-env", type=_variable, metavar="NAME", help="Envoy's variable with the provider's key.")
@click.option("--ca-file", default=_CA_FILE, metavar="FILE", help="The roots that an HTTPS upstream needs.")
@click.option(
    "--write-lua",
    type=Path,
    metavar="FOLDER",
    is_eager=True,
    expose_value=False,
    callback=_write_lua,
    help="Only write the two Lua filters, for an Envoy that already runs.",
)
def envoy_config(config_file: str | None, **options: Any) -> None:
    """Print a complete Envoy config. Time-outs and shadow mode follow earmark's config, if there is one."""
    from earmark.extauthz.bootstrap import render
    from earmark.extauthz.gateway import Gateway

    if not options["listen"].is_ip:
        raise click.BadParameter("Envoy listens on an IP address, such as 127.0.0.1.", param_hint="--listen")
    has_config = config_file or os.environ.get("EARMARK_CONFIG") or Path("earmark.yaml").exists()
    config = load_config(config_file) if has_config else Config(budgets=())
    click.echo(render(Gateway(config=config, **options)), nl=False)
