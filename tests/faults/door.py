"""A library door in a process of its own, which runs one burst."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from earmark import Enforcer
from tests.faults.burst import burst
from tests.support import until_async


class Door:
    """It loads its config and waits for `start`, so that several can open the store at the same moment."""

    def __init__(self, site, provider, clock_error_seconds=0):
        self._child = subprocess.Popen(
            [sys.executable, "-m", __name__, site.config, provider.url, str(clock_error_seconds)],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()
        self._child.__exit__(*exception)

    async def loaded(self):
        assert await asyncio.to_thread(self._child.stdout.readline) == b"loaded\n"

    def start(self):
        self._child.stdin.write(b"\n")

    async def finished(self):
        await until_async(lambda: self._child.poll() is not None)
        assert self._child.returncode == 0

    def kill(self):
        """kill -9, for its whole process group."""
        if self._child.poll() is None:
            os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()


async def start_together(*doors):
    for door in doors:
        await door.loaded()
    for door in doors:
        door.start()


def _die_with_the_test():
    os.read(0, 1)
    os._exit(1)


async def _main(config, url, clock_error_seconds):
    true_time = time.time
    time.time = lambda: true_time() + float(clock_error_seconds)
    enforcer = Enforcer.from_config(config)
    print("loaded", flush=True)
    os.read(0, 1)
    threading.Thread(target=_die_with_the_test, daemon=True).start()
    async with enforcer:
        await burst(enforcer, url)


if __name__ == "__main__":
    asyncio.run(_main(*sys.argv[1:]))
