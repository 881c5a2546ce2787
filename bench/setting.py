"""The config, the request and the response that every benchmark uses."""

from pathlib import Path
from typing import Any

import yaml

BUDGETS = [
    {"name": "session", "per": ["agent", "session"], "limit": 100_000, "period": "daily"},
    {"name": "agent", "per": "agent", "limit": 1_000_000, "period": "daily"},
    {"name": "company", "limit": 9_000_000, "period": "monthly"},
]
BODY: dict[str, Any] = {
    "model": "gpt-4o",
    "max_tokens": 200,
    "messages": [
        {"role": "system", "content": "You answer questions about orders, briefly and politely."},
        {"role": "user", "content": "Where is the parcel that I ordered on Tuesday?"},
    ],
}
RESPONSE: dict[str, Any] = {
    "id": "chatcmpl-1",
    "object": "chat.completion",
    "model": "gpt-4o-2024-08-06",
    "choices": [
        {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", "content": "On its way."}}
    ],
    "usage": {"prompt_tokens": 34, "completion_tokens": 5, "total_tokens": 39},
}


def write_config(folder: Path, **settings: Any) -> Path:
    """Three budgets that apply to every call, on the embedded store unless `settings` say otherwise."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "earmark.yaml"
    path.write_text(yaml.safe_dump({"budgets": BUDGETS, **settings}))
    return path
