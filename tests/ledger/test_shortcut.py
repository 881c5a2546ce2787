"""A call with plenty of room takes the script's short way, which must end where the long one does."""

import asyncio
import random
import re

import orjson
import pytest

from earmark import Refusal, Usage
from earmark.ledger import script
from earmark.ledger.packing import pack, unpack_held
from tests.support.rig import budget, chat

BUDGETS = (
    budget(limit=3),
    budget(name="session", per="session", limit=1),
    budget(name="all", per=[], limit=40),
)
LIMITS = {70: "4.00", 100: "1.20", 130: "0.75"}  # set at run time, by round
ENTRANCE = "if stored_format and not needs_sweep then"
# A ledger's clock, and with it each stored time, is the same in both runs.
CLOCK = "local time = call('TIME')"
DUMPS = {
    b"string": lambda client, key: client.eval(
        """local value = redis.call('GET', KEYS[1])
        return string.find(KEYS[1], ':hold:') and cjson.encode(cmsgpack.unpack(value)) or value""",
        1,
        key,
    ),
    b"hash": lambda client, key: client.hgetall(key),
    b"set": lambda client, key: client.smembers(key),
    b"zset": lambda client, key: client.zrange(key, 0, -1, withscores=True),
    b"stream": lambda client, key: client.xrange(key),
}


async def commands(rig):
    counts = await rig.ledger.store.client.info("commandstats")
    return {name.removeprefix("cmdstat_"): row["calls"] for name, row in counts.items()}


async def traffic(rig, seed):
    """The batches of callers who come alone and together, until their accounts are nearly full."""
    sender, sent, chance = rig.ledger.sender(0), [], random.Random(seed)
    submit = sender.submit
    sender.submit = lambda operation: sent.append(orjson.loads(orjson.dumps(operation))) or submit(operation)

    async def call():
        labels = {"agent": f"bot-{chance.randrange(3)}", "session": f"s{chance.randrange(8)}"}
        try:
            hold = await rig.reserve(chat(chance.choice([10, 100, 3000, None])), **labels)
        except Refusal:
            return
        usage = Usage(
            input_tokens=5, output_tokens=chance.choice([0, 1, 2, 5, 400]), response_id=f"r{len(sent)}"
        )
        await chance.choice([lambda: hold.settle(usage)] * 8 + [hold.release, hold.estimate])()

    for round_ in range(150):
        await asyncio.gather(*(call() for _ in range(chance.choice([1, 2, 6]))))
        if round_ == 40:
            await rig.controls.top_up("daily", "bot-1", "0.50")
        elif round_ == 50:
            await rig.controls.pause("agent", "bot-0")
        elif round_ == 60:
            await rig.controls.resume("agent", "bot-0")
        elif round_ in LIMITS:
            await rig.controls.set_limit("daily", "bot-2", LIMITS[round_])
    del sender.submit
    batches = []
    while sent:
        size = chance.choice([1, 1, 2, 5])
        batches += [sent[:size]] * chance.choice([1] * 9 + [2])  # as after a lost reply
        del sent[:size]
    return batches


async def replay(rig, source, batches, encode):
    client, config = (
        rig.ledger.store.client,
        rig.enforcer.rules.config.model_copy(update={"namespace": "replay"}),
    )
    keys, sha = script.keys(config, 0), await client.script_load(source)
    replies = [
        list(unpack_held(reply)) if isinstance(reply, bytes) else reply
        for batch in batches
        for reply in await client.evalsha(sha, 2, *keys, script.settings(config), *map(encode, batch))
    ]
    stored = {}
    for key in await client.keys("replay:*"):
        kind = await client.type(key)
        value = await DUMPS[kind](client, key)
        if kind == b"stream":
            value = [fields for _, fields in value]
        stored[key] = orjson.loads(value) if b":hold:" in key else value, await client.ttl(key) > 0
        await client.delete(key)
    return replies, stored


@pytest.mark.parametrize(
    ("seed", "settings"),
    [(0, {}), (1, {}), (2, {"warn_at": 0.15, "alerts": {"thresholds": [0.02, 0.1, 0.3, 2]}})],
)
async def test_both_ways_give_the_same_replies_and_the_same_store(start, seed, settings):
    rig = await start(*BUDGETS, max_wait=0, **settings)
    batches, source = await traffic(rig, seed), script.source()
    assert source.count(ENTRANCE) == source.count(CLOCK) == 1
    source = source.replace(CLOCK, f"local time = {{{rig.ledger.now_ms() // 1000}, 0}}")

    before = await commands(rig)
    short = await replay(rig, source, batches, pack)
    between = await commands(rig)
    long = await replay(rig, source.replace(ENTRANCE, "if false then"), batches, pack)
    after = await commands(rig)

    assert short == long == await replay(rig, source, batches, orjson.dumps)
    # The short way takes a hold without looking for it first, so this counts the calls that took it.
    assert (after["get"] - between["get"]) - (between["get"] - before["get"]) > 50


async def nothing(rig):
    pass


async def pass_an_alert(rig):
    await rig.controls.adjust("all", "all", "21.00", reason="earlier calls")


async def pause_another(rig):
    await rig.controls.pause("agent", "another")


async def set_a_limit(rig):
    await rig.controls.set_limit("daily", "bot", "5.00")


@pytest.mark.parametrize(
    ("prepare", "more"),
    [
        (nothing, {}),
        (pass_an_alert, {"hmget": 9}),
        (pause_another, {"hexists": 2}),
        (set_a_limit, {"hmget": 9}),
    ],
)
async def test_a_call_takes_two_round_trips_and_23_commands(start, prepare, more):
    rig = await start(*BUDGETS)
    await prepare(rig)
    for _ in range(12):  # the accounts exist, and the connection is made
        await rig.spend(0, chat(10), session="s")
    before = await commands(rig)
    await rig.spend(1, chat(10), session="s")
    used = {name: count - before.get(name, 0) for name, count in (await commands(rig)).items()}
    used = {name: count for name, count in used.items() if count and not re.match("info|client", name)}
    assert used == {
        "evalsha": 2,
        "time": 2,
        "hmget": 8,
        "hset": 6,
        "get": 1,
        "set": 2,
        "zadd": 1,
        "zrem": 1,
        "xadd": 1,
        "xtrim": 1,
        **more,
    }


async def test_an_overrun_is_raised_after_every_other_alert(start):
    rig = await start(budget(), alerts={"thresholds": [0.5]})
    await rig.spend(9000)
    hold = await rig.reserve(chat(10))
    await hold.settle(Usage(output_tokens=2000))
    assert len(await rig.events("budget.overrun")) == 1
