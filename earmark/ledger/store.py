"""The connection to whichever server `store` names."""

import asyncio
import contextlib
import hashlib
import logging
import re
from collections.abc import Callable
from itertools import cycle
from typing import Any, TypeVar
from urllib.parse import urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel, SSLConnection
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import AbstractConnection, Connection, parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    NoPermissionError,
    NoScriptError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from earmark.config import Config
from earmark.ledger import script
from earmark.ledger.embedded import EmbeddedStore
from earmark.ledger.operations import Operation, Status
from earmark.ledger.packing import pack

logger = logging.getLogger("earmark")

STORE_ERRORS = (RedisError, RedisClusterException, OSError)
CLIENT_NAME = "earmark-1.1"  # tells our connections from those of a release that knows only format 1
_FOLLOW_SECONDS = 0.25
_DENIED = re.compile("user executing the script|ACL failure in script")
_R = TypeVar("_R")
_SCRIPT_PLACE = re.compile(r"^(@?user_script: ?\d+: )+| script: .*")  # around an error that ended the script


def explain(error: BaseException) -> tuple[str, bool]:
    """The cause of a failure, fit for a caller's eyes, and whether only an operator can cure it."""
    if "EARMARK_FORMAT" in str(error):
        return "it was written by a newer earmark, so upgrade this one", True
    if any(isinstance(cause, AuthenticationError) for cause in (error, error.__cause__)):
        return "the server refuses the URL's user or password", True
    if any(isinstance(c, NoPermissionError) or _DENIED.search(str(c)) for c in (error, error.__cause__)):
        return "the server's ACL denies the URL's user a command of the ledger, or access to the keys", True
    # After " : ", Sentinel's client describes its connections, and some versions include the password.
    text = _SCRIPT_PLACE.sub("", str(error).partition(" : ")[0]).rstrip(".")[:200]
    return text or ("no reply" if isinstance(error, TimeoutError) else type(error).__name__), False


async def _sign(connection: AbstractConnection) -> None:
    if not connection.client_name:
        await connection.send_command("CLIENT", "SETNAME", CLIENT_NAME)
        with contextlib.suppress(ResponseError):  # an ACL or a proxy may forbid it
            await connection.read_response()


async def _on_connect(connection: AbstractConnection) -> None:
    await connection.on_connect()
    await _sign(connection)


class _Cluster(RedisCluster):
    async def on_connect(self, connection: Connection) -> None:
        await super().on_connect(connection)
        await _sign(connection)


class Store:
    """Runs the script, and listens for its messages. Retries and time-outs are the caller's business."""

    def __init__(self, config: Config, *, for_operator: bool = False) -> None:
        self._config = config
        self.is_for_operator = for_operator  # it takes no calls, and so may write to a store that is full
        self._source = script.source()
        self._sha = hashlib.sha1(self._source.encode(), usedforsecurity=False).hexdigest()
        self._embedded = EmbeddedStore(config.data_dir) if config.store == "embedded" else None
        self._sentinel: Sentinel | None = None
        self._follower: asyncio.Task[None] | None = None
        self._lends_connections = True
        self._listener: Callable[[], Redis]
        self.client: Redis | RedisCluster

    async def open(self) -> None:
        url = self._config.store
        if self._embedded is not None:
            await asyncio.to_thread(self._embedded.attach)
            self._open_single(unix_socket_path=self._embedded.socket_path)
        elif "+sentinel://" in url:
            self._open_sentinel(url)
        elif "+cluster://" in url:
            self._open_cluster(url)
        else:
            options = _options(url)
            self._open_single(unix_socket_path=options.pop("path", None), **options)

    def _open_single(self, **options: Any) -> None:
        self._listener = lambda: Redis(**{**_defaults(), **options}, redis_connect_func=_on_connect)
        self.client = self._listener()

    def _open_sentinel(self, url: str) -> None:
        addresses, options, path = _split(url, default_port=26379)
        service, _, database = path.partition("/")
        watcher = {name: value for name, value in options.items() if name.startswith("ssl")}
        watcher["password"] = options.pop("sentinel_password", None)
        # A dead sentinel must leave time to ask the next one.
        watcher["socket_timeout"] = watcher["socket_connect_timeout"] = self._config.store_timeout / 4
        sentinel = Sentinel(addresses, sentinel_kwargs={**_defaults(), **watcher})
        self._sentinel = sentinel
        options["redis_connect_func"] = _on_connect
        self._listener = lambda: sentinel.master_for(service, db=int(database or 0), **_defaults(), **options)
        self.client = client = self._listener()
        self._follower = asyncio.create_task(self._follow(sentinel, service, client))

    async def _follow(self, sentinel: Sentinel, service: str, client: Redis) -> None:
        """A replaced primary can take writes for ten more seconds, and then it drops them all."""
        known = None
        while self._follower is not None:
            with contextlib.suppress(*STORE_ERRORS):
                primary = await sentinel.discover_master(service)
                if known not in (None, primary):
                    logger.warning("The store has failed over to %s:%s.", *primary)
                    await client.connection_pool.disconnect()
                known = primary
            await asyncio.sleep(_FOLLOW_SECONDS)

    def _open_cluster(self, url: str) -> None:
        addresses, options, _ = _split(url, default_port=6379)
        options = {**_defaults(), "socket_connect_timeout": self._config.store_timeout / 4, **options}
        nodes = [ClusterNode(host, port) for host, port in addresses]
        # Only a time-out of its own makes the client look for the successor of a node that has stalled.
        patient = {**options, "socket_timeout": self._config.store_timeout / 2}
        self.client = _Cluster(startup_nodes=nodes, require_full_coverage=False, **patient)
        seeds = cycle(addresses)  # every node hears every message

        def listener() -> Redis:
            host, port = next(seeds)
            return Redis(host=host, port=port, **options)

        self._listener = listener

    async def run(self, keys: tuple[str, str], settings: bytes, batch: list[bytes]) -> Any:
        try:
            return await self._evaluate(keys, settings, batch)
        except ResponseError as error:
            # A managed failover points the name at the new primary, and leaves our connection to the old one.
            is_replica = isinstance(error, ReadOnlyError) or "READONLY" in str(error)
            if is_replica and not isinstance(self.client, RedisCluster):
                await self.client.connection_pool.disconnect(inuse_connections=False)
            raise

    async def ask(self, config: Config, partition: int, operation: Operation[_R]) -> _R:
        """One try at one operation, beside the senders' batches. Raises one of STORE_ERRORS."""
        settings = script.settings(config, for_operator=self.is_for_operator)
        async with asyncio.timeout(config.store_timeout):
            _, reply = await self.run(script.keys(config, partition), settings, [pack(operation.encode())])
        if reply[0] == Status.ERROR.value:
            raise ResponseError(reply[1].decode(errors="replace"))
        return operation.decode(reply)

    async def _evaluate(self, keys: tuple[str, str], settings: bytes, batch: list[bytes]) -> Any:
        try:
            return await self.client.execute_command("EVALSHA", self._sha, 2, *keys, settings, *batch)
        except NoScriptError:
            return await self.client.execute_command("EVAL", self._source, 2, *keys, settings, *batch)

    def command(self, keys: tuple[str, str], settings: bytes) -> tuple[bytes, ...]:
        """What `run` sends before the batch."""
        return b"EVALSHA", self._sha.encode(), b"2", keys[0].encode(), keys[1].encode(), settings

    async def connect(self) -> asyncio.StreamWriter | None:
        """A connection for the caller to keep. None where operations must go through the client."""
        if isinstance(self.client, RedisCluster) or self._sentinel is not None or not self._lends_connections:
            return None
        pool = self.client.connection_pool
        connection: AbstractConnection = pool.connection_class(**pool.connection_kwargs)
        try:
            await connection.connect()  # type: ignore[no-untyped-call]
        except STORE_ERRORS:
            return None
        if (writer := _take_writer(connection)) is None:
            self._lends_connections = False
            await connection.disconnect(nowait=True)
        return writer

    async def mend(self) -> None:
        """Start the embedded store's keeper again, if it has died."""
        if self._embedded is not None:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(self._embedded.revive)

    async def listen(self, on_message: Callable[[str], None]) -> None:
        """Pass on the script's messages until the connection fails. '*' stands for any that were missed."""
        async with self._listener() as client, client.pubsub() as channel:
            await channel.subscribe(script.wake_channel(self._config))
            async for message in channel.listen():
                on_message(message["data"].decode() if message["type"] == "message" else "*")

    async def close(self) -> None:
        follower, self._follower = self._follower, None
        if follower is not None:
            follower.cancel()
            await asyncio.wait([follower])
        await self.client.aclose()
        for watcher in self._sentinel.sentinels if self._sentinel else ():
            await watcher.aclose()
        if self._embedded is not None:
            await asyncio.to_thread(self._embedded.detach)


def _take_writer(connection: object) -> asyncio.StreamWriter | None:
    """redis-py has no public way to hand a connection over. Without these names, its client does the work."""
    writer = getattr(connection, "_writer", None)
    if not isinstance(writer, asyncio.StreamWriter) or not hasattr(connection, "_reader"):
        return None
    connection._writer = connection._reader = None  # type: ignore[attr-defined]
    return writer


def _defaults() -> dict[str, Any]:
    return {"retry": Retry(NoBackoff(), 0), "socket_timeout": None, "protocol": 2}


def _options(url: str) -> dict[str, Any]:
    options: dict[str, Any] = dict(parse_url(url))
    if options.pop("connection_class", None) is SSLConnection:
        options["ssl"] = True
    return options


def _split(url: str, *, default_port: int) -> tuple[list[tuple[str, int]], dict[str, Any], str]:
    """The addresses, the client's options and the path of a URL that names several hosts."""
    scheme, _, rest = url.partition("://")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    credentials, at, hosts = authority.rpartition("@")
    parts = [urlsplit(f"//{host}") for host in hosts.split(",")]
    options = _options(f"{scheme.partition('+')[0]}://{credentials}{at}host?{query}")
    del options["host"]
    return [(part.hostname or "", part.port or default_port) for part in parts], options, path
