"""Imports point one way: the doors and the console import the core, and nothing imports them."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
OUTER = {"earmark.plugin", "earmark.extauthz", "earmark.console", "earmark.demo"}
HOSTS = {"litellm", "grpc", "google.protobuf", "fastapi", "starlette"}
FORBIDDEN = {
    "earmark": OUTER | HOSTS | {"aiohttp", "sqlalchemy"},
    "earmark/wire": {"earmark.pricing", "earmark.ledger", "earmark.enforcer", "redis"},
    "earmark/pricing": {"earmark.ledger", "earmark.enforcer", "redis"},
    "earmark/ledger": {"earmark.pricing", "earmark.wire", "earmark.enforcer"},
    "plugin": OUTER - {"earmark.plugin"} | {"grpc"},
    "extauthz": OUTER - {"earmark.extauthz"} | {"litellm"},
    "console": OUTER - {"earmark.console"} | HOSTS,
    "demo/provider": OUTER - {"earmark.demo"}
    | {"earmark.wire", "earmark.pricing"},  # the judge is independent
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which would hide from this check"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_direction(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    wrong = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in paths
        for name in imported(path)
        if any(f"{name}.".startswith(f"{banned}.") for banned in FORBIDDEN[folder])
    ]
    assert wrong == []
