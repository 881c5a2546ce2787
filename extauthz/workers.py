"""`earmark serve --workers`: several processes on the same ports."""

import logging
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Callable
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

logger = logging.getLogger("earmark")


class Workers:
    """A worker that is killed is replaced. One that fails by itself would fail again, so then all stop."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work = work
        self._alive: dict[int, BaseProcess] = {}
        self._is_stopping = False

    def run(self, count: int) -> int:
        """Returns the exit status."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        with tempfile.TemporaryDirectory(prefix="earmark-metrics-") as folder:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder  # so that any worker can report for all
            for _ in range(count):
                self._start()
            return self._watch()

    def _start(self) -> None:
        worker = multiprocessing.get_context("spawn").Process(
            target=self._work
        )  # gRPC does not survive a fork
        worker.start()
        self._alive[worker.sentinel] = worker
        if self._is_stopping:
            worker.terminate()

    def _watch(self) -> int:
        status = 0
        while self._alive:
            for worker in [
                self._alive.pop(ended) for ended in wait(list(self._alive)) if isinstance(ended, int)
            ]:
                worker.join()
                if (worker.exitcode or 0) > 0:
                    status = 1
                    self._stop()
                elif not self._is_stopping:
                    logger.error("Worker %s has gone, and is being replaced.", worker.pid)
                    self._start()
        return status

    def _stop(self, *_: object) -> None:
        self._is_stopping = True
        for worker in self._alive.values():
            worker.terminate()
