"""Recorded provider traffic, read from the folder that $EARMARK_TRAFFIC names."""

import json
import os
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import pytest

from earmark.pricing import Target

PRICED_AT = datetime(2026, 12, 21, 12, tzinfo=UTC)
COUNTS = ("input_tokens", "cache_read_tokens", "cache_write_tokens", "output_tokens")
_PROVIDER_IDS = {"bedrock": "aws", "bedrock-mantle": "aws", "google-vertex": "google"}


@cache
def recorded_calls():
    """Every line of open.jsonl. Skips the calling test where the recordings are absent."""
    folder = os.environ.get("EARMARK_TRAFFIC")
    if not folder or not (Path(folder) / "open.jsonl").is_file():
        pytest.skip("EARMARK_TRAFFIC does not name a folder with open.jsonl")
    with (Path(folder) / "open.jsonl").open(encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def provider_id(line):
    """The line's provider, as genai-prices names it."""
    if line["provider"] == "huggingface":
        return "huggingface_" + line["path"].split("/")[1]
    return _PROVIDER_IDS.get(line["provider"], line["provider"])


def target_of(line):
    return Target(provider_id(line), line["meta"]["request_model"])


def response_bytes(line):
    return (line["response"] if line["stream"] else json.dumps(line["response"])).encode()


def expected_counts(line):
    return {name: line["expect"][name] for name in COUNTS}


def counts(usage):
    return {name: getattr(usage, name) for name in COUNTS}


def is_self_contained(line):
    return not {"server-tool", "server-state", "remote-media"} & set(line["tags"])
