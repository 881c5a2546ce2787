"""Operations that the store could not take, kept on disk until it does.

Every operation is idempotent, so a file is deleted only after all of it was acknowledged, and a replay
that is cut short simply runs again. A process locks the file that it writes or replays; a file that
nobody has locked was left by a dead process.
"""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path

import orjson

from earmark.ledger.keeper import try_lock
from earmark.ledger.script import Operation

logger = logging.getLogger("earmark")

FORMAT = 1
# When the disk is full too. Past this, a hold that the store did record still expires into a charge.
_MAX_IN_MEMORY = 100_000


class Page:
    """One locked journal file, and whatever did not fit on the disk."""

    def __init__(self, path: Path, descriptor: int | None) -> None:
        self._path = path
        self._descriptor = descriptor
        self._unwritten: list[Operation] = []

    def append(self, operation: Operation) -> None:
        # The leading newline ends a record that was torn.
        record = b"\n" + orjson.dumps(operation)
        try:
            if self._descriptor is not None and os.write(self._descriptor, record) == len(record):
                return
        except OSError:
            pass
        if not self._unwritten:
            logger.error("Cannot write %s. Costs stay in memory until the store is back.", self._path)
        if len(self._unwritten) < _MAX_IN_MEMORY:
            self._unwritten.append(operation)

    async def sync(self) -> None:
        def sync_file() -> None:
            with contextlib.suppress(OSError), self._path.open("rb") as file:
                os.fsync(file.fileno())

        await asyncio.to_thread(sync_file)

    def operations(self) -> Iterator[Operation]:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError), self._path.open("rb") as file:
            for line in file:
                try:
                    operation = orjson.loads(line)
                except orjson.JSONDecodeError:
                    operation = None
                if isinstance(operation, dict):
                    yield operation
                elif line.strip():
                    logger.warning("Skipped a torn record in %s.", self._path)
        yield from self._unwritten

    def close(self, *, replayed: bool) -> None:
        if replayed:
            with contextlib.suppress(OSError):
                self._path.unlink()
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


class Journal:
    """A file's name gives its format and partition: `v1.PARTITION.TIME.RANDOM.jsonl`."""

    def __init__(self, data_dir: Path, namespace: str) -> None:
        self._folder = data_dir / "journal" / namespace

    def new_page(self, partition: int) -> Page:
        path = self._folder / f"v{FORMAT}.{partition}.{time.time_ns()}.{os.urandom(4).hex()}.jsonl"
        draft = path.with_suffix(".new")  # locked before anybody can take it for an orphan
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = try_lock(draft)
            draft.rename(path)
        except OSError:
            descriptor = None
        return Page(path, descriptor)

    def orphans(self) -> Iterator[tuple[int, Page]]:
        """Lock and yield what dead processes left, oldest first, each with its partition."""
        for path in sorted(self._folder.glob(f"v{FORMAT}.*.jsonl")):
            partition = path.name.split(".")[1]
            with contextlib.suppress(OSError):
                if partition.isdigit() and (descriptor := try_lock(path)) is not None:
                    yield int(partition), Page(path, descriptor)
