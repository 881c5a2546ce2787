"""What in a server's settings could lose accounts."""

import asyncio
import re
from typing import Any

from redis.asyncio import RedisCluster

from earmark.config import Config
from earmark.ledger.store import STORE_ERRORS, Store, explain

_OLDEST_VERSION = (6, 2)  # for XTRIM MINID


async def inspect_store(config: Config) -> list[str]:
    """Warnings about the operator's server. The embedded one has our own settings."""
    if config.store == "embedded":
        return []
    store = Store(config)
    await store.open()
    try:
        return await read_warnings(store, config)
    finally:
        await store.close()


async def read_warnings(store: Store, config: Config) -> list[str]:
    try:
        async with asyncio.timeout(config.store_timeout * 2):
            servers = await _read_info(store)
    except STORE_ERRORS as error:
        return [f"store: could not check the server's settings: {explain(error)[0]}."]
    if not isinstance(store.client, RedisCluster) and servers[0].get("cluster_enabled"):
        return ["store: this server is part of a Cluster. Start the URL with redis+cluster://."]
    return sorted({warning for info in servers for warning in _judge(info)})


async def _read_info(store: Store) -> list[dict[str, Any]]:
    # Managed servers often forbid CONFIG, and allow INFO.
    if isinstance(store.client, RedisCluster):
        await store.client.initialize()
        return [await store.client.info(target_nodes=node) for node in store.client.get_primaries()]
    return [await store.client.info()]


def _judge(info: dict[str, Any]) -> list[str]:
    warnings = []
    policy = info.get("maxmemory_policy", "noeviction")
    if policy != "noeviction":
        warnings.append(
            f"store: maxmemory-policy is {policy}, so the server may delete an account, which resets its "
            "budget. Set it to noeviction."
        )
    if info.get("aof_enabled") == 0:
        warnings.append(
            "store: the append-only file is off, so a restart forgets spend. Set appendonly to yes."
        )
    version = str(info.get("redis_version", ""))
    if (numbers := tuple(map(int, re.findall(r"\d+", version)))) and numbers < _OLDEST_VERSION:
        warnings.append(f"store: this is Redis {version}, and the ledger needs 6.2 or later.")
    return warnings
