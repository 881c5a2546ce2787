"""How much a JSON schema grows when a gateway or a provider writes out its references."""

from typing import Any

import orjson

from earmark.wire.body import size_bytes

_MAX_BYTES = 2**32  # far past any context window; keeps the numbers small
_DEFINITIONS = ("$defs", "definitions", "defs")


def growth_bytes(holder: Any) -> int:
    """The bytes that replacing every `$ref` in `holder` by its definition would add."""
    try:
        if not holder or b'ref":' not in orjson.dumps(holder):
            return 0
    except orjson.JSONEncodeError:
        pass
    return _growth(holder, {}, {})


def _growth(value: Any, known: dict[str, Any], sizes: dict[int, int]) -> int:
    if isinstance(value, list | tuple):
        return sum(_growth(item, known, sizes) for item in value)
    if not isinstance(value, dict):
        return 0
    for key in _DEFINITIONS:
        if isinstance(definitions := value.get(key), dict):
            known.update(definitions)
    total = sum(_growth(item, known, sizes) for key, item in value.items() if key not in _DEFINITIONS)
    reference = value.get("$ref") or value.get("ref")
    if isinstance(reference, str) and (definition := known.get(reference.rpartition("/")[2])) is not None:
        if id(definition) not in sizes:
            # While it is being measured, a definition that refers to itself counts once more.
            sizes[id(definition)] = own = size_bytes(definition)
            sizes[id(definition)] = own + _growth(definition, known, sizes)
        total += sizes[id(definition)]
    return min(total, _MAX_BYTES)
