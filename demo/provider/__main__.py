"""The stand-in as a process, for load. It keeps only the totals, at GET /_invoice."""

import asyncio
import json
import sys

import uvloop

from earmark.demo.provider.script import Script
from earmark.demo.provider.server import Server


async def _serve(port: int, script: Script) -> None:
    await Server(script, record=False).listen(port)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(_serve(int(sys.argv[1]), Script(**json.loads(sys.argv[2]))))
