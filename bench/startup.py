"""How long the command line takes to start, beside `import litellm`."""

import asyncio
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.library import EarmarkCall
from bench.pairs import Pair
from bench.setting import CALL_USD, check_ledger, write_config
from earmark import Enforcer

_ROUNDS = 5


def _seconds(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


async def _round(config: Path, calls: int) -> dict[str, float]:
    status = ("-m", "earmark", "status", "--config", str(config))
    times = {
        "import earmark": _seconds("-c", "import earmark"),
        "from earmark import Enforcer": _seconds("-c", "from earmark import Enforcer"),
    }
    async with Enforcer.from_config(config) as enforcer:
        await EarmarkCall(enforcer)()
        times["earmark status, while the embedded store runs"] = _seconds(*status)
        await check_ledger(enforcer, calls * CALL_USD)
    times["earmark status, starting and stopping the embedded store"] = _seconds(*status)
    return times | {"baseline": _seconds("-c", "import litellm")}


async def _compare(config: Path) -> None:
    _, *rounds = [await _round(config, 1 + n) for n in range(1 + _ROUNDS)]  # the first fills the caches
    baseline = [times.pop("baseline") for times in rounds]
    for title in rounds[0]:
        pair = Pair([times[title] for times in rounds], baseline)
        pair.report(f"{title}, beside import litellm", "s", at_most=0.1)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_compare(write_config(Path(folder))))
