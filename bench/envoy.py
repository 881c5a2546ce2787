"""What earmark costs a call through real Envoy. EARMARK_BENCH_CALLS sets the calls in a round."""

import asyncio
import os
import statistics
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import uvloop
from redis import Redis

from bench.gateway import CALLERS, Gateway, Service, behind_envoy, cpu_seconds, start_serve
from bench.pairs import interleave, store_cpu_seconds
from bench.setting import BODY, check_ledger, invoice_of, write_config
from earmark import Enforcer
from earmark.demo import hosts
from earmark.demo.process import Process, free_port
from earmark.demo.provider import prompt
from earmark.ledger import SOCKET
from tests.support.release import NoHistory, Release

CALLS = int(os.environ.get("EARMARK_BENCH_CALLS", 4000))
_ROUNDS = 7
_LAST_LOGS_SECONDS = 0.3
_STREAM_CALLERS = 4
_STREAM_SECONDS = 0.2  # for each stream, long or short, so that the log's batches are of one size


def _store(config: Path) -> Redis:
    return Redis(unix_socket_path=str(config.parent / "earmark-data" / "ledger" / SOCKET))


class Bench:
    def __init__(self, enforcer: Enforcer, config: Path) -> None:
        self._controls = enforcer.controls
        self._store = _store(config)

    async def _settled(self) -> None:
        while (company := await self._controls.account("company", "all")).held:
            await asyncio.sleep(0.01)
        if company.estimated or not company.spent:
            raise RuntimeError("Some calls were not settled at their usage.")

    async def rate(self, gateway: Gateway) -> float:
        """Calls a second, with the time to settle the last of them."""
        loop = asyncio.get_running_loop()
        started = loop.time()
        await gateway.load(CALLS)
        await self._settled()
        return CALLS / (loop.time() - started)

    async def stream_cpu_ms(self, gateway: Gateway, chunks: int) -> float:
        messages = [{"role": "user", "content": prompt(chunks=chunks)}]
        body = BODY | {"stream": True, "max_tokens": 1000, "messages": messages}
        turns, before = max(CALLS // 250, 2), gateway.cpu_seconds()
        for _ in range(turns):
            load = gateway.load(_STREAM_CALLERS, callers=_STREAM_CALLERS, body=body)
            await asyncio.gather(load, asyncio.sleep(_STREAM_SECONDS))
        await self._settled()
        return (gateway.cpu_seconds() - before) * 1000 / (turns * _STREAM_CALLERS)

    def _store_cpu_seconds(self) -> float:
        return store_cpu_seconds(self._store.info("cpu"))

    async def cpu_per_call(self, name: str, gateway: Gateway, *, settles: bool = True) -> None:
        clocks = gateway.cpu_seconds, partial(cpu_seconds, gateway.envoy), self._store_cpu_seconds
        rounds = []
        for _ in range(3):
            before = [clock() for clock in clocks]
            await (self.rate(gateway) if settles else gateway.load(CALLS))
            rounds.append([(clock() - start) / CALLS for clock, start in zip(clocks, before, strict=True)])
        service, envoy, store = map(statistics.median, zip(*rounds, strict=True))
        line = f"    {name}: the service {service * 1e6:.0f} us, Envoy {envoy * 1e6:.0f} us"
        if settles:
            line += f", the store's main thread {store * 1e6:.0f} us ({1 / store:,.0f} calls/s for a shard)"
        print(line, flush=True)

    async def store_cpu_us(self, gateway: Gateway) -> float:
        before = self._store_cpu_seconds()
        await self.rate(gateway)
        return (self._store_cpu_seconds() - before) * 1e6 / CALLS


async def _run(config: Path, provider: Process, gateways: list[Gateway]) -> None:
    ours, over_grpc, two, bare = gateways
    async with Enforcer.from_config(config) as enforcer:
        bench = Bench(enforcer, config)
        pair = await interleave(partial(bench.rate, ours), partial(bare.load, CALLS), _ROUNDS)
        pair.report(
            f"Beside a gRPC service that allows everything, {CALLERS} callers", "calls/s", at_least=0.6
        )

        pair = await interleave(partial(bench.rate, ours), partial(bench.rate, over_grpc), _ROUNDS)
        pair.report("Checks over HTTP beside checks over gRPC", "calls/s")

        print("CPU time per call")
        await bench.cpu_per_call("over HTTP", ours)
        await bench.cpu_per_call("over gRPC", over_grpc)
        await bench.cpu_per_call("the baseline", bare, settles=False)

        long, short = (partial(bench.stream_cpu_ms, ours, chunks) for chunks in (1000, 10))
        pair = await interleave(long, short, 5)
        pair.report("Python CPU time of a 1,000-chunk stream beside a 10-chunk one", "ms")

        pair = await interleave(partial(bench.rate, two), partial(bench.rate, ours), _ROUNDS)
        pair.report(
            f"--workers 2 beside one worker, on {os.cpu_count()} cores shared with the load", "calls/s"
        )
        await check_ledger(enforcer, invoice_of(provider)[0])


async def _compare_stores(configs: list[Path], gateways: list[Gateway], provider: Process) -> None:
    async with Enforcer.from_config(configs[0]) as enforcer:
        ours = Bench(enforcer, configs[0])
        theirs = _store(configs[1])

        async def released_us() -> float:
            before = store_cpu_seconds(theirs.info("cpu"))
            await gateways[1].load(CALLS)
            await asyncio.sleep(_LAST_LOGS_SECONDS)
            return (store_cpu_seconds(theirs.info("cpu")) - before) * 1e6 / CALLS

        pair = await interleave(partial(ours.store_cpu_us, gateways[0]), released_us, _ROUNDS)
        pair.report("The store's CPU time for a call, beside the last release's", "us", at_most=0.5)
        await check_ledger(enforcer, invoice_of(provider)[0])


def _start_release(stack: ExitStack, release: Release, config: Path, provider: Process) -> Gateway:
    service, port = stack.enter_context(release.serve(config)), free_port()
    options = ("--listen", f"127.0.0.1:{port}", "--upstream", provider.url, "--authz", service.address)
    envoy = hosts.start_envoy(config.parent, release.run(config, "envoy-config", *options), port)
    return Gateway(stack.enter_context(envoy), service)


def _beside_the_baseline(folder: Path) -> None:
    with ExitStack() as stack:
        config, port = write_config(folder), free_port()
        provider, unbilled = (stack.enter_context(hosts.start_provider(folder)) for _ in range(2))
        command = [sys.executable, "-P", str(Path(__file__).with_name("allow_all.py")), f"127.0.0.1:{port}"]
        pairs = (
            (start_serve(config), provider),
            (start_serve(config)._replace(http=None), provider),
            (start_serve(config, workers=2), provider),
            (Service(Process("allow-all", command, folder=folder, port=port)), unbilled),
        )
        gateways = [stack.enter_context(behind_envoy(*pair, config)) for pair in pairs]
        uvloop.run(_run(config, provider, gateways))


def _beside_the_release(folder: Path) -> None:
    """Each begins with an empty store, since a fuller one is slower."""
    with ExitStack() as stack:
        configs = [write_config(folder / name) for name in ("ours", "release")]
        provider, unbilled = (stack.enter_context(hosts.start_provider(folder)) for _ in range(2))
        released = _start_release(stack, Release(), configs[1], unbilled)
        ours = stack.enter_context(behind_envoy(start_serve(configs[0]), provider, configs[0]))
        uvloop.run(_compare_stores(configs, [ours, released], provider))


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="bench-") as name:
        _beside_the_baseline(Path(name))
        try:
            _beside_the_release(Path(name))
        except NoHistory as missing:
            print(f"Nothing is compared with the last release: {missing}")
