"""How long the command line takes to start, beside `import litellm`."""

import asyncio
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.library import earmark_call
from bench.pairs import Measure, interleave
from bench.setting import write_config
from earmark import Enforcer


def _seconds(*arguments: str) -> Measure:
    async def measure() -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    return measure


async def _compare(config: Path) -> None:
    async with Enforcer.from_config(config) as enforcer:
        await earmark_call(enforcer)()
    ours = {
        "import earmark": _seconds("-c", "import earmark"),
        "from earmark import Enforcer": _seconds("-c", "from earmark import Enforcer"),
        "earmark status, which starts and stops the embedded store": _seconds(
            "-m", "earmark", "status", "--config", str(config)
        ),
    }
    for title, measure in ours.items():
        pair = await interleave(measure, _seconds("-c", "import litellm"), rounds=3)
        pair.report(f"{title}, beside import litellm", "s", at_most=0.1)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_compare(write_config(Path(folder))))
