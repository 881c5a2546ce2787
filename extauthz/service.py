"""One process of `earmark serve`, from its start to its drain."""

import asyncio
import logging
import signal

from earmark.enforcer import Enforcer
from earmark.extauthz import grpc_server
from earmark.extauthz.addresses import Address
from earmark.extauthz.door import Door

logger = logging.getLogger("earmark")


async def serve(config_file: str | None, grpc: Address, http: Address | None, drain_seconds: float) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with Enforcer.from_config(config_file) as enforcer:
        door = Door(enforcer)
        server = grpc_server.listen(door, str(grpc), shared=False)
        await server.start()
        if http:
            from earmark.extauthz import http_server

            await http_server.listen(door, *http, shared=False)
        logger.info("Listening on %s.", grpc)
        await stop.wait()
        door.draining = True
        stopping = asyncio.create_task(server.stop(drain_seconds))
        while not (door.is_idle() or stopping.done()):
            await asyncio.sleep(0.05)
        await server.stop(0)
