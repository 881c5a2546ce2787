"""What `earmark.limit` costs a program: to enter a block, to make a call in one, and to leave a thousand."""

import asyncio
import gc
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from decimal import Decimal
from pathlib import Path

import openai
import psutil

import earmark
from bench.pairs import Measure, Pair, interleave
from bench.setting import BODY, invoice_of
from earmark.demo.hosts import start_provider

_ROUNDS = 5
_CALLS = 200
_BLOCKS = 1000
# Each prints the seconds that its last part took, in a new process.
_TIMED = "import time\n{before}\nbegan = time.perf_counter()\n{timed}\nprint(time.perf_counter() - began)"
_ENTER = "import earmark; earmark.limit(1).__enter__()"


def _seconds(timed: str, before: str = "") -> float:
    program = _TIMED.format(before=before, timed=timed)
    return float(subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout)


def _entering() -> None:
    parts = {
        "Importing earmark and entering the first block": (_ENTER, "", 1),
        "The same, in a program that has imported openai": (_ENTER, "import openai", 1),
        "Entering a later block": (_ENTER, _ENTER, 0.1),
    }
    _, *rounds = [  # the first fills the caches
        [_seconds("import openai"), *(_seconds(timed, before) for timed, before, _ in parts.values())]
        for _ in range(1 + _ROUNDS)
    ]
    baseline, *columns = map(list, zip(*rounds, strict=True))
    for (title, (_, _, target)), ours in zip(parts.items(), columns, strict=True):
        Pair(ours, baseline).report(f"{title}, beside import openai", "s", at_most=target)


@contextmanager
def _checked_limit(spent: Decimal) -> Iterator[None]:
    with earmark.limit(1000) as run:
        yield
    if run.spent != spent:
        raise RuntimeError(f"A block has spent ${run.spent}, not ${spent}.")


def _rate(call: Callable[[], object], call_usd: Decimal, *, is_limited: bool) -> Measure:
    async def measure() -> float:
        with _checked_limit(_CALLS * call_usd) if is_limited else nullcontext():
            began = time.perf_counter()
            for _ in range(_CALLS):
                call()
            return _CALLS / (time.perf_counter() - began)

    return measure


def _in_use() -> tuple[int, int, int, float]:
    """Of this process and the store's: processes, threads, open files, and megabytes."""
    gc.collect()
    folder = tempfile.gettempdir()
    ours = [psutil.Process(), *(p for p in psutil.process_iter(["cwd"]) if folder in (p.info["cwd"] or ""))]
    files = sum(each.num_fds() for each in ours) + sum(1 for _ in Path(folder).rglob("*"))
    megabytes = sum(each.memory_info().rss for each in ours) / 2**20
    return len(ours), sum(each.num_threads() for each in ours), files, round(megabytes, 1)


def _blocks(call: Callable[[], object], call_usd: Decimal) -> None:
    print(
        f"Processes, threads, files and MB, after each {_BLOCKS:,} blocks of one call\n    {_in_use()}",
        end="",
    )
    for _ in range(2):
        for _ in range(_BLOCKS):
            with _checked_limit(call_usd):
                call()
        print(f", {_in_use()}", end="", flush=True)
    print()


def main() -> None:
    warnings.simplefilter("error", UserWarning)  # a block that saw no call would measure nothing
    _entering()
    with (
        tempfile.TemporaryDirectory() as logs,
        tempfile.TemporaryDirectory() as tempfile.tempdir,
        start_provider(Path(logs), output_tokens=5) as provider,
    ):
        client = openai.OpenAI(base_url=f"{provider.url}/v1", api_key="none")

        def call() -> object:
            return client.chat.completions.create(**BODY)

        call()
        call_usd, _ = invoice_of(provider)
        pair = asyncio.run(interleave(*(_rate(call, call_usd, is_limited=on) for on in (True, False))))
        pair.report("Calls through the OpenAI SDK in a block, beside none", "calls/s", at_least=0.8)
        _blocks(call, call_usd)
