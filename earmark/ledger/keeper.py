"""Keeps the embedded Valkey running for as long as any process uses it.

This file runs as a detached script in the store's folder, so that no user's death takes the store along.
It imports the standard library alone, to start in milliseconds. Three file locks, which the kernel drops
when their holders die, tell who is alive: every user shares one, and the keeper and the server own one each.
"""

import contextlib
import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

USERS_LOCK = "users.lock"
KEEPER_LOCK = "keeper.lock"
SERVER_LOCK = "server.lock"
SOCKET = "store.sock"
LOG = "store.log"
AOF_FOLDER = "appendonlydir"
STALLED = b"-STALLED"

_SETTINGS = {
    "port": "0",
    "unixsocket": SOCKET,
    "unixsocketperm": "600",
    "dir": ".",
    "logfile": LOG,
    "loglevel": "warning",
    "save": "",
    "appendonly": "yes",
    "appenddirname": AOF_FOLDER,
    # Under `everysec`, Valkey replies before it writes while a slow fsync runs, and a kill then loses
    # holds. Under `no` it always writes first, and the keeper does the fsync.
    "appendfsync": "no",
    "aof-load-truncated": "yes",
    "maxmemory-policy": "noeviction",
}
_REPLY_SECONDS = 2.0
_STOP_SECONDS = 30


def try_lock(path: Path, mode: int = fcntl.LOCK_EX) -> int | None:
    """Return a descriptor that holds the lock, or None if somebody else has it."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor


def is_free(path: Path, mode: int = fcntl.LOCK_EX) -> bool:
    descriptor = try_lock(path, mode)
    if descriptor is not None:
        os.close(descriptor)
    return descriptor is not None


def send(socket_path: str, command: bytes) -> bytes:
    """Return the start of the server's reply, STALLED if it listens and gives none, or else nothing."""
    with socket.socket(socket.AF_UNIX) as connection, contextlib.suppress(OSError):
        connection.settimeout(_REPLY_SECONDS)
        try:
            connection.connect(socket_path)
            connection.sendall(command + b"\r\n")
            return connection.recv(64)
        except (TimeoutError, BlockingIOError):  # the second is a full backlog
            return STALLED
    return b""


def _append_only_files() -> list[Path]:
    return list(Path(AOF_FOLDER).glob("*.incr.aof"))


def _trim_zeros(path: Path) -> None:
    """A power cut can leave a file's last blocks blank. Valkey repairs a short file, but not that."""
    with path.open("r+b") as file:
        size = end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(end - 65536, 0))
            end = start + len(file.read(end - start).rstrip(b"\0"))
            if end > start:
                break
        if end < size:
            file.truncate(end)


class _Server:
    def __init__(self, binary: str) -> None:
        self._command = [
            binary,
            *(part for name, value in _SETTINGS.items() for part in (f"--{name}", value)),
        ]
        self._child: subprocess.Popen[bytes] | None = None

    def supervise(self, done: threading.Event) -> None:
        ticks = 0
        while True:
            with contextlib.suppress(OSError):  # a full disk is no reason to stop trying
                self._start_if_dead()
                if ticks % 4 == 0:
                    self._sync()
            ticks += 1
            if done.wait(0.25):
                return

    def _start_if_dead(self) -> None:
        if self._child is not None and self._child.poll() is None:
            return
        lock = try_lock(Path(SERVER_LOCK))
        if lock is not None:
            try:
                for path in _append_only_files():
                    _trim_zeros(path)
                # With SIGXFSZ still ignored, a limit on file size fails a write, and kills nobody.
                self._child = subprocess.Popen(self._command, pass_fds=[lock], restore_signals=False)
            finally:
                os.close(lock)

    def _sync(self) -> None:
        for path in _append_only_files():
            with path.open("rb") as file:
                os.fsync(file.fileno())

    def stop(self) -> None:
        # The socket also reaches a server that an earlier keeper started.
        deadline = time.monotonic() + _STOP_SECONDS
        with contextlib.suppress(OSError):  # the folder may have been deleted
            while not is_free(Path(SERVER_LOCK)) and time.monotonic() < deadline:
                send(SOCKET, b"SHUTDOWN NOSAVE FORCE")
                time.sleep(0.005)
        if self._child is not None:
            self._child.kill()
            self._child.wait()


def _remove(data_dir: Path) -> None:
    import shutil

    # Out of the way first, since a user who waits for our end would create the locks again.
    shutil.rmtree(data_dir.rename(f"{data_dir}.ended"), ignore_errors=True)


def _main(binary: str, keeper_lock: int, is_private: bool) -> None:
    if os.fork():  # so that the user who started it has no child to reap
        return
    users = os.open(USERS_LOCK, os.O_RDWR)
    server, done = _Server(binary), threading.Event()
    supervisor = threading.Thread(target=server.supervise, args=[done])
    supervisor.start()
    fcntl.flock(users, fcntl.LOCK_EX)  # granted when the last user has gone; a new one waits for our exit
    done.set()
    supervisor.join()
    server.stop()
    if is_private:
        _remove(Path.cwd().parent)
    os.close(keeper_lock)


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]), "private" in sys.argv[3:])
