"""One process of `earmark serve`, from its start to its drain."""

import asyncio
import contextlib
import gc
import logging
import multiprocessing
import signal
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import click
import uvloop

from earmark.enforcer import Enforcer
from earmark.errors import EarmarkError
from earmark.extauthz import grpc_server
from earmark.extauthz.addresses import Address
from earmark.extauthz.door import Door

logger = logging.getLogger("earmark")

_DRAIN_STEP_SECONDS = 10  # there are two steps, and Kubernetes allows 30 s


class Service(NamedTuple):
    config_file: str | None
    grpc: Address
    http: Address | None
    is_shared: bool = False  # with other workers, on the same ports

    def run(self) -> None:
        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
        try:
            uvloop.run(self._serve())
        except EarmarkError as error:
            click.ClickException(str(error)).show()
            raise SystemExit(1) from None

    async def _serve(self) -> None:
        stop = _stop_event()
        async with Enforcer.from_config(self.config_file) as enforcer, contextlib.AsyncExitStack() as stack:
            door = Door(enforcer)
            server = grpc_server.listen(door, str(self.grpc), shared=self.is_shared)
            await server.start()
            stack.push_async_callback(door.wait_for_records)
            stack.push_async_callback(server.stop, 0)
            runner = None
            if self.http is not None:
                from earmark.extauthz import http_server

                runner = await http_server.listen(door, *self.http, shared=self.is_shared)
                stack.push_async_callback(runner.cleanup)
            gc.freeze()  # or every full collection walks the price tables
            logger.info("Listening on %s.", " and ".join(str(at) for at in (self.grpc, self.http) if at))
            await stop.wait()

            # Envoy opens its log stream only when a call ends, so the door stays open for the first step.
            logger.info("Draining.")
            door.is_draining = True
            await _drain_step(door.wait_for_running_calls)
            stopping = asyncio.create_task(server.stop(2 * _DRAIN_STEP_SECONDS))
            stack.callback(stopping.cancel)
            for site in runner.sites if runner else ():
                await site.stop()
            await _drain_step(door.wait_for_checks, door.wait_for_running_calls)


async def _drain_step(*waits: Callable[[], Awaitable[None]]) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_DRAIN_STEP_SECONDS):
            for wait in waits:
                await wait()


def _stop_event() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    if supervisor := multiprocessing.parent_process():

        def orphaned() -> None:
            loop.remove_reader(supervisor.sentinel)
            stop.set()

        loop.add_reader(supervisor.sentinel, orphaned)
    return stop
