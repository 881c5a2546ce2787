"""earmark keys, and what their holders can do for themselves."""

from decimal import Decimal

import pytest

from earmark.errors import InvalidCredential


async def test_a_key_is_shown_once_and_has_its_own_limit_or_the_default(desk, site):
    own = await desk.do("POST", "keys", name="ci", labels={"team": "red"}, limit="0.15", period="daily")
    default = await desk.do("POST", "keys", labels={"user": "u1"})
    assert (own["account"]["limit"], own["account"]["period"]) == ("0.15", "daily")
    assert (default["account"]["limit"], default["account"]["period"]) == ("7.00", "monthly")
    assert [bool(await desk.call(sub_budget=own["token"])) for _ in range(3)] == [True, True, False]

    [listed] = await desk.get("keys", where="team=red")
    assert Decimal("0.14") < Decimal(listed["account"]["spent"]) <= Decimal("0.15")
    assert await desk.get("accounts", where=f"key={own['id']}") == [listed["account"]]
    await desk.do("DELETE", f"keys/{own['id']}")
    assert [key["id"] for key in await desk.get("keys")] == [default["id"]]
    assert (await desk.ask("DELETE", f"keys/{own['id']}")).status_code == 404
    assert (await desk.ask("GET", "me", own["token"])).status_code == 401
    with pytest.raises(InvalidCredential):
        await desk.call(sub_budget=own["token"])

    await desk.rows(3, "audit", type=["key.issued", "key.revoked"])
    stored = b"".join(file.read_bytes() for file in site.folder.rglob("*") if file.is_file())
    assert own["id"].encode() in stored and own["token"].encode() not in stored


async def test_a_holder_sees_its_own_usage_alone(desk, provider):
    mine, other = [await desk.do("POST", "keys", labels={"team": "red"}, limit=40) for _ in range(2)]
    await desk.call(agent="mine", sub_budget=mine["token"])
    await desk.call(agent="other", sub_budget=other["token"])
    await desk.call(agent="claimant", key=mine["id"])  # a label alone proves nothing
    await desk.rows(3, "calls")

    [row] = await desk.get("me/usage", mine["token"], by="agent")
    assert (row["agent"], Decimal(row["usd"])) == ("mine", provider.invoice("mine"))
    assert [call["labels"]["agent"] for call in await desk.get("me/calls", mine["token"])] == ["mine"]
    assert await desk.get("me/usage", mine["token"], by="model", where=f"key={other['id']}") == []
    assert (
        await desk.ask("GET", "me/usage", mine["token"], where=f"@grant={other['id']}")
    ).status_code == 400
    assert await desk.get("me/usage/forecast", mine["token"]) is None
    left_to_the_team = 30 - provider.invoice("mine") - provider.invoice("other")
    assert Decimal((await desk.get("me", mine["token"]))["remaining"]) == left_to_the_team


async def test_a_holder_delegates_within_its_own_limit(desk, provider):
    key = await desk.do("POST", "keys", labels={"team": "red"}, limit="0.25")
    stranger = await desk.do("POST", "keys", labels={"team": "red"})
    child = await desk.do("POST", "me/sub-budgets", key["token"], name="child", limit=100, lifetime="30m")
    grandchild = await desk.do("POST", "me/sub-budgets", child["token"], limit=100, lifetime=60)
    while await desk.call(sub_budget=grandchild["token"]):
        pass
    assert Decimal("0.24") < provider.invoice() <= Decimal("0.25")

    listed = await desk.get("me/sub-budgets", key["token"])
    assert {grant["id"]: grant["parent"] for grant in listed} == {
        child["id"]: key["id"],
        grandchild["id"]: child["id"],
    }
    assert Decimal((await desk.get("me/usage", key["token"]))[0]["usd"]) == provider.invoice()
    assert await desk.get("me/sub-budgets", stranger["token"]) == []
    for holder, target in ((stranger, child), (child, key), (child, child), (grandchild, child)):
        assert (
            await desk.ask("DELETE", f"me/sub-budgets/{target['id']}", holder["token"])
        ).status_code == 404

    await desk.do("DELETE", f"me/sub-budgets/{child['id']}", key["token"])
    assert await desk.get("me/sub-budgets", key["token"]) == []
    assert (await desk.ask("GET", "me", grandchild["token"])).status_code == 401
