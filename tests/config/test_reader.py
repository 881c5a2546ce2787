"""A config that is written or saved another way means the same."""

import codecs
import subprocess
import sys
from decimal import Decimal

import pytest

from earmark.config import Config, load_config
from earmark.errors import ConfigError

CLEAN = """\
timezone: America/New_York
hold_ttl: 300
on_outage: closed
warn_at: 0.8
shadow: false
labels: {tenant: ["header:X-Tenant"]}
budgets:
  - name: café-daily
    per: [agent, session]
    limit: 5.00
    period: daily
    overrides: {zoë/1: 1000}
  - {name: interns, per: user, limit: 2, period: monthly, when: {team: interns, model: "gpt-*"}}
prices:
  my-model: {input: 2.50, output: 10.00, context_window: 128000}
alerts:
  thresholds: [0.5, 1.0]
"""
ONE_BUDGET = "budgets: [{name: a, per: agent, limit: 5, period: daily}]\n"


def test_the_clean_form(load, tmp_path):
    config = load(CLEAN)
    first, second = config.budgets
    assert (first.name, first.per, first.limit) == ("café-daily", ("agent", "session"), Decimal(5))
    assert first.overrides == {"zoë/1": Decimal(1000)}
    assert second.when == {"team": ("interns",), "model": ("gpt-*",)}
    assert config.prices["my-model"].input == Decimal("2.5")
    assert (config.store, config.data_dir) == ("embedded", tmp_path / "earmark-data")


@pytest.mark.parametrize(
    "saved",
    [
        *[
            CLEAN.encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ],
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        *[CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", "  \n\n")],
        f"---\n{CLEAN}---\n".encode(),
        CLEAN.replace("  ", "\xa0\xa0").encode(),
        CLEAN.encode() + b"\x1a",
    ],
    ids=range(14),
)
def test_ways_to_save_it(load, saved):
    assert load(saved) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        *[("period: daily", f"period: {period}") for period in ("Daily", "day", "DAY", "per day")],
        *[("limit: 5.00", f"limit: {limit}") for limit in ("$5", "5 USD", '"5"', "5")],
        *[("1000}", f"{limit}}}") for limit in ('"1,000"', "1e3", "01000", "1_000")],
        ("warn_at: 0.8", "warn_at: 80%"),
        ("hold_ttl: 300", "hold_ttl: 5m"),
        ("closed", "Closed"),
        ("false", "No"),
        ("America/New_York", "america/new york"),
        ("[agent, session]", "Agent, session"),
        ('["header:X-Tenant"]', "header:X-Tenant"),
        ('["header:X-Tenant"]', "[Header: X-Tenant]"),
        ("128000", '"128,000"'),
        ("[0.5, 1.0]", "[100%, 50%]"),
        ("[0.5, 1.0]", "[0.5, 1.0]\n  webhooks:\n  # - http://127.0.0.1:9000/hook"),
    ],
)
def test_ways_to_write_it(load, clean, written):
    assert clean in CLEAN
    assert load(CLEAN.replace(clean, written)).model_dump() == load(CLEAN).model_dump()


def test_names_stay_as_they_were_typed(load):
    names = ["no", "010", "1e3", "1.10", "12:30", "2026-01-01", "null", "0x1F"]
    overrides = ", ".join(f"{name}: 1" for name in names)
    (budget,) = load(
        f"budgets: [{{name: 007, per: user, limit: 1, period: total, overrides: {{{overrides}}}, "
        "when: {org: [no, 010, 1.10]}}]"
    ).budgets
    assert (budget.name, list(budget.overrides), budget.when) == (
        "007",
        names,
        {"org": ("no", "010", "1.10")},
    )


def test_money_never_passes_through_a_float(load):
    assert str(load(ONE_BUDGET.replace("5", "8999999.999999999")).budgets[0].limit) == "8999999.999999999"


def test_anchors_and_merges(load):
    config = load("budgets:\n- &base {name: a, limit: 5, period: daily}\n- {<<: *base, name: b, limit: 6}")
    assert [(b.name, b.limit, b.period) for b in config.budgets] == [("a", 5, "daily"), ("b", 6, "daily")]


def test_variables_work_anywhere_and_are_never_read_as_yaml(load, monkeypatch):
    monkeypatch.setenv("LIMIT", "$7")
    monkeypatch.setenv("BOT", "no")
    monkeypatch.setenv("SECRET", "a: b # ${BOT}\nshadow: true\n")
    config = load(
        "# ${NOT_SET}\n"
        "budgets: [{name: '$${BOT}', per: agent, limit: ${LIMIT}, period: daily, overrides: {${BOT}-1: 2}}]\n"
        "alerts: {secret: ${SECRET}}"
    )
    budget = config.budgets[0]
    assert (budget.name, budget.limit, budget.overrides) == ("${BOT}", 7, {"no-1": 2})
    assert (config.alerts.secret, config.shadow) == ("a: b # ${BOT}\nshadow: true", False)


@pytest.mark.parametrize(
    "store",
    [
        "redis://localhost",
        "redis://user:p%40ss@10.0.0.1:6380/2",
        "rediss://:secret@[::1]:6379?ssl_ca_certs=/etc/ca.pem",
        "unix:///run/redis.sock?db=1",
        "redis+sentinel://:secret@a:26379,b:26379/main/1?sentinel_password=x",
        "rediss+cluster://user:secret@a:7000,b:7001?ssl_certfile=c.pem&ssl_keyfile=k.pem",
    ],
)
def test_store_urls(load, store):
    config = load(f"store: {store}\n{ONE_BUDGET}")
    assert config.store == store
    assert store not in repr(config)


def test_a_budget_stays_in_one_partition_by_per_or_by_when(load):
    config = load(
        "partition_by: org\nbudgets:\n- {name: a, per: [org, user], limit: 1, period: daily}\n"
        "- {name: b, per: user, limit: 1, period: daily, when: {org: acme}}"
    )
    assert config.partition_by == "org"


def test_switching_off_the_default_cap_and_unbounded_calls(load):
    config = load(f"default_cap: off\nunbounded: Deny\n{ONE_BUDGET}")
    assert (config.default_cap, config.unbounded) == (False, "deny")
    assert load(f"default_cap: {{share: 5%}}\n{ONE_BUDGET}").default_cap.share == Decimal("0.05")


def test_free_models_and_embeddings(load):
    prices = load(
        f"prices: {{own: {{input: 0, output: 0}}, my-embedder: {{input: 0.02}}}}\n{ONE_BUDGET}"
    ).prices
    assert (prices["own"].input, prices["my-embedder"].output) == (0, 0)


def test_no_budgets_is_not_shadow_mode(load):
    assert not load("budgets: []\nkeys: {limit: 5}").all_shadow


def test_a_config_survives_a_round_trip_through_python_values(load):
    config = load(CLEAN)
    assert Config.model_validate(config.model_dump()).model_dump() == config.model_dump()


def test_where_the_file_is_looked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EARMARK_CONFIG", raising=False)
    with pytest.raises(ConfigError, match=r"earmark\.yaml cannot be read: No such file.*earmark init"):
        load_config()
    (tmp_path / "etc").mkdir()
    for name in ("earmark", "etc/env", "etc/given"):
        (tmp_path / f"{name}.yaml").write_text(f"data_dir: {name.removeprefix('etc/')}\n{ONE_BUDGET}")
    assert load_config().data_dir == tmp_path / "earmark"
    monkeypatch.setenv("EARMARK_CONFIG", "etc/env.yaml")
    assert load_config().data_dir == tmp_path / "etc/env"
    assert load_config("etc/given.yaml").data_dir == tmp_path / "etc/given"


def test_loading_imports_nothing_heavy(load, path):
    load(CLEAN)
    script = "import sys, earmark.config as c; c.load_config(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert not {"litellm", "genai_prices", "tiktoken", "aiohttp", "numpy", "rich"} & set(modules)
