"""The resident memory of `earmark serve` over a million calls, or EARMARK_BENCH_CALLS, through real Envoy."""

import os
import tempfile
from pathlib import Path

import psutil
import uvloop

from bench.gateway import Gateway, behind_envoy, start_serve
from bench.setting import check_invoices, write_config
from earmark.demo import hosts
from earmark.demo.process import Process

CALLS = int(os.environ.get("EARMARK_BENCH_CALLS", 1_000_000))
_SAMPLES = 10
_TARGET_MB = 150
_FLAT = 1.05


async def _run(gateway: Gateway, config: Path, provider: Process) -> None:
    process, step = psutil.Process(gateway.service.pid), max(CALLS // _SAMPLES, 1)
    sizes = []
    print("Resident memory of earmark serve, with a new session id on every call")
    for sample in range(1, _SAMPLES + 1):
        rate = await gateway.load(step, sessions=CALLS)
        sizes.append(process.memory_info().rss / 1e6)
        print(f"    {sample * step:>9,} calls  {sizes[-1]:6.1f} MB  ({rate:,.0f} calls/s)", flush=True)
    most, growth = max(sizes), sizes[-1] / sizes[0]
    print(f"    at most {most:.0f} MB  target < {_TARGET_MB}: {'met' if most < _TARGET_MB else 'MISSED'}")
    print(f"    last over first {growth:.2f}x  target <= {_FLAT}: {'met' if growth <= _FLAT else 'MISSED'}")
    await check_invoices(config, provider)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="bench-") as name:
        config = write_config(Path(name))
        with (
            hosts.start_provider(config.parent) as provider,
            behind_envoy(start_serve(config), provider, config) as gateway,
        ):
            uvloop.run(_run(gateway, config, provider))
