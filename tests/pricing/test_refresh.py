import functools
import json
import threading
from datetime import date, timedelta
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from click.testing import CliRunner

from earmark.cli import main
from earmark.errors import ConfigError
from earmark.pricing import source
from earmark.pricing.book import MAX_AGE_DAYS
from earmark.pricing.published import read_providers
from tests.support.pricing import LISTED, as_json, book, bound, input_rate, output_rate


def published(note=None, **prices):
    model = {
        "id": "gpt-4o",
        "match": {"equals": "gpt-4o"},
        "prices": {"input_mtok": 7} | prices,
        "price_comments": note,
    }
    return [{"id": "openai", "name": "OpenAI", "api_pattern": "x", "models": [model]}]


@pytest.fixture
def refresh(tmp_path, monkeypatch):
    # The test's own clock may be behind the installed data's date.
    installed = source._installed()._replace(dated=date(2025, 1, 1))
    monkeypatch.setattr(source, "_installed", lambda: installed)
    config = tmp_path / "earmark.yaml"
    config.write_text("data_dir: data\nbudgets: []\n")

    def run(data, origin=str(tmp_path / "new.json")):
        (tmp_path / "new.json").write_text(json.dumps(data))
        return CliRunner().invoke(main, ["prices", "refresh", "--config", str(config), "--from", origin])

    return run


def rate_in(tmp_path):
    return input_rate(bound("gpt-4o", provider="openai", prices=book(tmp_path / "data")))


def test_prices_from_a_url_replace_the_installed_ones(refresh, tmp_path):
    from genai_prices.data_units import unit_data

    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.handle_request).start()
        url = f"http://127.0.0.1:{server.server_port}/new.json"
        result = refresh({"units": unit_data, "providers": published()}, url)
    assert "Running processes will use them" in result.output
    assert rate_in(tmp_path) == 7
    assert book(tmp_path / "data").warnings() == []


def test_a_file_that_is_older_than_the_installed_data_is_not_used(refresh, tmp_path):
    assert "stays in use" in refresh(published("Verified 2024-01-01")).output
    assert rate_in(tmp_path) == 2.5


@pytest.mark.parametrize("data", [[], {}, "text", [{"id": 1}], {"units": {}, "providers": 1}])
def test_bad_data_changes_nothing(refresh, tmp_path, data):
    assert refresh(published()).exit_code == 0
    result = refresh(data)
    assert (result.exit_code, "The prices are unchanged" in result.output) == (1, True)
    assert rate_in(tmp_path) == 7


@pytest.mark.parametrize("saved", ["{", "[]", '{"format": 2}'])
def test_a_saved_copy_that_cannot_be_read_stops_the_door(tmp_path, saved):
    (tmp_path / source.FILE_NAME).write_text(saved)
    with pytest.raises(ConfigError, match="earmark prices refresh"):
        book(tmp_path).start()


def test_old_price_data_is_warned_of():
    last_fresh_day = source._installed().dated + timedelta(MAX_AGE_DAYS)
    assert LISTED.warnings(last_fresh_day) == []
    assert "46 days old" in LISTED.warnings(last_fresh_day + timedelta(1))[0]


def test_a_price_without_an_output_maximum_is_warned_of():
    prices = book(mine={"input": 1, "output": 1}, **{"gpt-4o": {"input": 1, "output": 1}})
    (warning,) = prices.warnings(source._installed().dated)
    assert warning.startswith("prices.mine has no max_output_tokens")


def second_list(rate=3e-6, count=8):
    entry = {"litellm_provider": "acme", "mode": "chat", "output_cost_per_token": 1e-5}
    return {f"acme/m{n}": entry | {"input_cost_per_token": 3e-6 if n else rate} for n in range(count)}


def test_litellms_list_is_refreshed_the_same_way(refresh, tmp_path):
    assert refresh(second_list()).exit_code == 0

    prices = book(tmp_path / "data")
    assert input_rate(bound("acme/m0", prices=prices)) == 3
    assert prices.knows("sambanova/Meta-Llama-3.3-70B-Instruct")


@pytest.mark.parametrize("rate", [0, 2.5e-6, {"base": 2.5, "tiers": [{"start": 10, "price": 0}]}, -1, "NaN"])
def test_a_list_that_cuts_a_rate_to_nearly_nothing_is_not_believed(refresh, tmp_path, rate):
    result = refresh(published(input_mtok=rate))

    assert (result.exit_code, "The prices are unchanged" in result.output) == (1, True)
    assert rate_in(tmp_path) == 2.5


def test_one_doubtful_rate_does_not_keep_the_others_stale(refresh, tmp_path):
    [data] = published(input_mtok=0.001)
    data["models"] += [
        {"id": name, "match": {"equals": name}, "prices": {"input_mtok": 9}} for name in "abcd"
    ]
    assert refresh(second_list()).exit_code == 0

    results = [refresh([data]), refresh(second_list(3e-12))]

    assert [result.exit_code for result in results] == [1, 1]
    assert "'openai/gpt-4o'" in results[0].output and "'acme/m0'" in results[1].output
    prices = book(tmp_path / "data")
    rates = [input_rate(bound(name, prices=prices)) for name in ("openai/gpt-4o", "openai/a", "acme/m0")]
    assert rates == [2.5, 9, 3]


def test_a_rate_that_a_list_leaves_out_is_not_zero(refresh, tmp_path):
    refresh(published())
    assert output_rate(bound("gpt-4o", prices=book(tmp_path / "data"))) == 10


def test_a_pattern_that_cannot_be_matched_is_found_before_any_request(refresh):
    [data] = published()
    data["models"][0]["match"] = {"or": [{"equals": "gpt-4o"}, {"regex": "("}]}
    assert "The prices are unchanged" in refresh([data]).output


def test_the_whole_published_list_reads_as_the_package_has_it():
    installed = source._installed().providers
    read = read_providers(as_json(installed))

    assert [provider.models for provider in read] == [provider.models for provider in installed]
