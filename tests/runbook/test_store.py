"""A store that denies the script, fills up, or evicts."""

import re

import pytest
from prometheus_client import REGISTRY

from earmark import BudgetExceeded, BudgetUnavailable, ConfigError
from earmark.errors import BudgetPaused
from earmark.ledger import script
from tests.support import until_async
from tests.support.rig import budget, chat

RIGHTS = "on >secret ~earmark:* resetchannels &earmark:wake +@all -@dangerous +info +client|list"


def gauge_is(name, value):
    return until_async(lambda: REGISTRY.get_sample_value(f"earmark_{name}") == value)


def used_bytes(server):
    info = server.client.info("memory")
    return info["used_memory"] - info["mem_not_counted_for_evict"]


@pytest.fixture
def grant(server, site):
    def grant(rights):
        server.command("ACL", "SETUSER", "earmark", "reset", *RIGHTS.split(), *rights.split())
        site.write(budget(), store=f"redis://earmark:secret@{server.address}")

    return grant


async def test_the_manuals_rights_pass_the_check_which_leaves_no_keys(grant, earmark, server):
    grant("")
    assert "store:" not in (await earmark("check")).stderr
    assert server.client.keys() == [b"earmark:{0}:meta"]


@pytest.mark.parametrize(
    ("rights", "cause"),
    [
        ("-@scripting", "ACL"),
        ("-eval", "ACL"),
        ("-time", "ACL"),
        ("resetkeys ~other:*", "ACL"),
        ("-@stream", "XADD"),
        ("-zadd", "ZADD"),
    ],
)
async def test_the_check_fails_where_an_acl_denies_the_script(grant, earmark, rights, cause):
    grant(rights)
    assert cause in (await earmark("check", status=1)).stderr


async def test_a_denied_script_stops_a_start_and_is_no_outage(grant, start):
    grant("-time")
    with pytest.raises(ConfigError, match="ACL"):
        await start()


async def test_the_check_fails_on_a_ledger_with_another_partition_by(start, earmark, site, server):
    await start()
    site.write(budget(), partition_by="agent")
    assert "partition_by: none" in (await earmark("check", status=1)).stderr


def test_the_check_tries_every_command_that_the_script_needs():
    source = script.source()
    tried = set(re.findall(r"\{'([A-Z]+)', '", source))
    # Every batch begins with TIME. SCAN takes no key, and only some servers need it.
    assert set(re.findall(r"(?<![p.])\bcall\('([A-Z]+)'", source)) - {"TIME", "SCAN"} == tried


async def test_a_full_store_is_foretold_and_then_read_paused_and_drained(start, earmark, server):
    rig = await start(budget(limit=1000), store_timeout=0.5)
    padding = {f"label{n}": "x" * 250 for n in range(30)}
    for _ in range(150):
        await rig.spend(100, **padding)
    # Before the measuring: a check tries every command, and Redis takes 24 KB for each one that is new to it.
    assert "maxmemory of" not in (await earmark("check")).stderr
    server.command("CONFIG SET", "maxmemory", int(used_bytes(server) * 1.15))
    for command in ("check", "status"):
        assert "nearly full" in (await earmark(command)).stderr

    server.command("CONFIG SET", "maxmemory", used_bytes(server) - 300_000)
    with pytest.raises(BudgetUnavailable):
        await rig.reserve()
    await gauge_is("store_up", 0)
    assert REGISTRY.get_sample_value("earmark_store_memory_ratio") > 1
    assert "is full" in (await earmark("check")).stderr
    status = await earmark("status")
    assert "$1.50" in status.stdout and "is full" in status.stderr
    await earmark("pause", "runaway")
    assert "$1.50" in (await earmark("report")).stdout

    await gauge_is("store_up", 1)
    await rig.spend(100)
    with pytest.raises(BudgetPaused):
        await rig.reserve(agent="runaway")


def flood(server, policy_can_evict):
    """Another user of the server fills it with keys that expire, until the older ones have been evicted."""
    server.command("CONFIG SET", "maxmemory", used_bytes(server) + 1_000_000)
    server.client.set("canary", 1, ex=600)
    for turn in range(500):
        pipeline = server.client.pipeline(transaction=False)
        for n in range(100):
            pipeline.set(f"cache:{turn}:{n}", "x" * 2000, ex=10**8)
        pipeline.execute(raise_on_error=False)
        if not server.client.keys("canary") and not policy_can_evict():
            break
    assert server.client.info("stats")["evicted_keys"]
    server.command("CONFIG SET", "maxmemory", 0)


def expiring(server):
    return [key for key in server.client.keys("earmark:*") if server.client.pttl(key) > 0]


@pytest.mark.parametrize("is_set_late", [False, True])
@pytest.mark.parametrize("fields", [{}, {"period": "total", "forget_after": "1d"}], ids=["daily", "fading"])
async def test_no_account_is_evicted_under_a_volatile_policy(start, server, is_set_late, fields):
    server.command("CONFIG SET", "maxmemory-policy", "noeviction" if is_set_late else "volatile-random")
    rig = await start(budget(**fields))
    await rig.spend(10_000)
    server.command("CONFIG SET", "maxmemory-policy", "volatile-random")
    await until_async(lambda: not any(b":account:" in key for key in expiring(server)))

    flood(server, lambda: expiring(server))

    with pytest.raises(BudgetExceeded):
        await rig.reserve()
    assert await rig.controls.warnings() == []

    await rig.shift(3 * 86_400)
    await rig.reserve(chat(1), agent="another")
    assert server.client.keys("earmark:*:account:*:bot") == []


async def test_an_eviction_that_cannot_be_prevented_is_reported(start, earmark, server):
    server.command("CONFIG SET", "maxmemory-policy", "allkeys-random")
    rig = await start()
    await rig.spend(10_000)
    await earmark("report")
    assert await rig.controls.warnings() == []

    flood(server, lambda: server.client.keys("earmark:*:account:*"))

    assert re.search("lost (accounts|the ledger)", (await earmark("status")).stderr)
    await earmark("restore")
    with pytest.raises(BudgetExceeded):
        await rig.reserve()


async def test_evictions_alone_raise_the_alarm_under_allkeys(start, server):
    rig = await start()
    server.command("CONFIG SET", "maxmemory-policy", "volatile-ttl")
    flood(server, lambda: False)
    server.command("CONFIG SET", "maxmemory-policy", "allkeys-lru")

    [warning] = await rig.controls.warnings()
    assert "evicted keys" in warning
