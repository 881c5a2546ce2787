"""What in a server's settings could lose accounts."""

import asyncio
from typing import Any

from redis.asyncio import RedisCluster

from earmark.config import Config
from earmark.ledger.store import STORE_ERRORS, Store


async def inspect_store(config: Config) -> list[str]:
    """Warnings about the operator's server. The embedded one has our own settings."""
    if config.store == "embedded":
        return []
    store = Store(config)
    await store.open()
    try:
        async with asyncio.timeout(config.store_timeout * 2):
            servers = await _read_info(store)
    except (*STORE_ERRORS, TimeoutError) as error:
        return [f"store: could not check the server's settings: {error or 'no reply'}"]
    finally:
        await store.close()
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
    return warnings
