"""What earmark costs a call through the real LiteLLM proxy. EARMARK_BENCH_CALLS sets the calls in a round."""

import asyncio
import os
import statistics
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import aiohttp
import psutil

from bench import proxies
from bench.pairs import interleave
from bench.setting import BODY, check_ledger, invoice_of, write_config
from earmark import Enforcer
from earmark.demo import hosts
from earmark.demo.process import Process

CALLS = int(os.environ.get("EARMARK_BENCH_CALLS", 96))
_CALLERS = 16
_ROUNDS = 31  # short ones, since a full garbage collection in the proxy spoils the round that it falls in
_IDLE_SECONDS = 0.05


class Load:
    def __init__(self, proxy: Process) -> None:
        self._url = f"{proxy.url}/v1/chat/completions"
        self._process = psutil.Process(proxy.pid)
        self.cpu_ms: list[float] = []  # per call, in each round

    async def rate(self, body: Mapping[str, Any]) -> float:
        """Calls a second. Any answer but 200 stops the benchmark."""
        turns = iter(range(CALLS))
        before, started = self._cpu_seconds(), time.perf_counter()
        async with aiohttp.ClientSession() as session:  # the proxy closes connections that were idle
            await asyncio.gather(*(self._call(session, body, turns) for _ in range(_CALLERS)))
        seconds = time.perf_counter() - started
        self.cpu_ms.append((await self._idle() - before) * 1000 / CALLS)
        return CALLS / seconds

    async def _call(
        self, session: aiohttp.ClientSession, body: Mapping[str, Any], turns: Iterator[int]
    ) -> None:
        for number in turns:
            agent = f"agent-{number % _CALLERS}"
            headers = {
                "Authorization": f"Bearer sk-{agent}",
                "X-Agent-ID": agent,
                "X-Session-ID": str(number),
            }
            async with session.post(self._url, json=body, headers=headers) as response:
                text = await response.text()
            if response.status != 200:
                raise RuntimeError(f"A call was not served: {response.status} {text[:300]}")

    def _cpu_seconds(self) -> float:
        return float(sum(self._process.cpu_times()[:2]))

    async def _idle(self) -> float:
        """LiteLLM logs after it answers, and that work must not fall into another's round."""
        while True:
            before = self._cpu_seconds()
            await asyncio.sleep(_IDLE_SECONDS)
            if (after := self._cpu_seconds()) - before < _IDLE_SECONDS / 4:
                return after


async def _run(config: Path, provider: Process, *processes: Process) -> None:
    async with Enforcer.from_config(config) as enforcer:
        ours, bare, peer = loads = [Load(process) for process in processes]
        pair = await interleave(partial(ours.rate, BODY), partial(bare.rate, BODY), _ROUNDS)
        pair.report(
            f"Beside the bare proxy ({proxies.LITELLM}), {_CALLERS} callers", "calls/s", at_least=0.95
        )
        pair = await interleave(partial(ours.rate, BODY), partial(peer.rate, BODY), _ROUNDS // 4)
        pair.report("Beside LiteLLM's own budget, one for each key, on the same store", "calls/s", at_least=1)
        medians = [statistics.median(load.cpu_ms) for load in loads]
        print("The proxy's CPU time per call")
        print("    {:.2f} ms with earmark, {:.2f} ms bare, {:.2f} ms with its own budget".format(*medians))

        streamed = BODY | {"stream": True}
        pair = await interleave(partial(ours.rate, streamed), partial(bare.rate, streamed), _ROUNDS // 2)
        pair.report("Streams of 20 chunks, beside the bare proxy", "calls/s", at_least=0.95)

        # Every call has the same prompt and the same answer, and so the same cost.
        billed, calls = invoice_of(provider)
        await check_ledger(enforcer, billed / calls * CALLS * len(ours.cpu_ms))


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        store = stack.enter_context(proxies.start_store(folder))
        provider = stack.enter_context(hosts.start_provider(folder, output_tokens=20, chunks=20))
        config = write_config(folder, store=f"redis://{store.address}")
        settings = proxies.proxy_settings(folder, provider.url, [BODY["model"]])
        processes = [
            proxies.start_with_earmark(folder, settings, config),
            hosts.start_litellm(folder, settings),
            proxies.start_with_own_budget(folder, settings, store, 1_000_000, strict=False),
        ]
        for process in processes:
            stack.callback(process.kill)
        asyncio.run(_run(config, provider, *(process.wait_ready() for process in processes)))
