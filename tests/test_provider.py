"""The stand-in judges every other test, so its own sums and habits are checked here."""

import ast
from decimal import Decimal
from pathlib import Path

import httpx
import pytest

import earmark.demo.provider
from earmark.demo.provider import prompt
from tests.support import until

CHAT = "/v1/chat/completions"
HELLO = [{"role": "user", "content": "Hello."}]
GEMINI = "/v1beta/models/test-model:generateContent"


@pytest.fixture
def client(provider):
    with httpx.Client(base_url=provider.url, verify=False, timeout=60) as client:
        yield client


def body(**fields):
    return {"model": "test-model", "messages": HELLO, **fields}


def test_it_shares_no_code_with_what_it_judges():
    for file in Path(earmark.demo.provider.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("earmark", "genai_prices")):
                assert node.module.startswith("earmark.demo.provider"), file


def test_each_kind_of_token_has_its_rate(client, provider):
    provider.script(input_tokens=10_000, cached_tokens=6000, cache_write_tokens=1000, output_tokens=500)

    usage = client.post("/v1/messages", json=body(model="claude-sonnet-4-5", max_tokens=900)).json()["usage"]

    assert usage["input_tokens"] == 3000
    assert provider.invoice() == sum(map(Decimal, ["0.009", "0.0018", "0.00375", "0.0075"]))


@pytest.mark.parametrize(
    ("path", "fields", "output_tokens"),
    [
        (CHAT, {"max_tokens": 7, "n": 3}, 21),
        (CHAT, {"max_tokens": 1, "max_completion_tokens": 9}, 9),
        (CHAT, {}, 128_000),
        ("/v1/completions", {"prompt": ["a", "b"]}, 32),
        ("/v1/responses", {"input": "a", "max_output_tokens": 16}, 16),
        ("/v1/embeddings", {"input": "a"}, 0),
        (
            GEMINI,
            {"contents": HELLO, "generation_config": {"max_output_tokens": "5", "candidateCount": 2}},
            10,
        ),
        ("/model/test-model/converse", {"inferenceConfig": {"maxTokens": 4}}, 4),
    ],
)
def test_it_writes_up_to_the_cap(client, provider, path, fields, output_tokens):
    assert client.post(path, json=body(**fields)).status_code == 200
    assert provider.lines()[0].tokens.output == output_tokens


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        *[(CHAT, {"max_tokens": cap}) for cap in (0, -1, 1.5, "9", True, 128_001)],
        (CHAT, {"model": "gpt-5", "max_tokens": 9}),
        (CHAT, {"stream_options": {"include_usage": True}}),
        ("/v1/responses", {"input": "a", "max_output_tokens": 15}),
        ("/v1/messages", {}),
        ("/v1/messages", {"max_tokens": 2000, "thinking": {"type": "enabled", "budget_tokens": 2000}}),
    ],
)
def test_an_invalid_request_is_rejected_and_free(client, provider, path, fields):
    assert client.post(path, json=body(**fields)).status_code == 400
    assert provider.invoice() == 0


@pytest.mark.parametrize("asked", [False, True])
def test_an_openai_stream_has_usage_only_if_asked(client, asked):
    reply = client.post(CHAT, json=body(max_tokens=8, stream=True, stream_options={"include_usage": asked}))

    assert ("prompt_tokens" in reply.text) == asked


@pytest.mark.parametrize(("on_disconnect", "output_tokens"), [("whole", 100), ("stop", 25)])
def test_what_a_disconnect_costs(client, provider, on_disconnect, output_tokens):
    provider.script(gate="never", gate_after_chunks=1, on_disconnect=on_disconnect)

    with client.stream("POST", CHAT, json=body(max_tokens=100, stream=True)) as reply:
        next(reply.iter_lines())

    until(lambda: provider.in_flight == 0)
    assert provider.lines()[0].tokens.output == output_tokens


def test_callers_form_a_tree(client, provider):
    for caller in ("a", "a/b", "ab"):
        content = prompt(caller=caller, input_tokens=0)
        client.post(CHAT, json=body(max_tokens=1000, messages=[{"role": "user", "content": content}]))

    assert [provider.invoice(caller) * 10 for caller in ("a/b", "a", None)] == [1, 2, 3]
