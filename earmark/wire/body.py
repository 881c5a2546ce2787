"""Read a request body once, strictly, so that earmark and the provider see the same request."""

import base64
import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NoReturn

import orjson

from earmark.errors import InvalidRequest, RequestTooLarge

Json = Mapping[str, Any]

MAX_BODY_BYTES = 128 * 2**20
MAX_DEPTH = 254  # orjson refuses to write anything deeper, so the check costs nothing
MAX_VALUES = 2_000_000  # each takes about 100 bytes of memory, however short it is in the body

_CONTAINERS = (dict, list)
_ESCAPED_COLON = re.compile(rb"\\u003[aA]")
_SAMPLES, _SAMPLE_BYTES = 16, 2048
_WORTH_A_COPY = range(2**16, 2**22)
_BYTES_PER_OBJECT = 2500  # where the two ways to parse take about the same time
_TOO_DEEP = f"The request body is nested more than {MAX_DEPTH} levels deep."
_STRICT = orjson.OPT_PASSTHROUGH_DATACLASS
_UNSET = frozenset({"NotGiven", "Omit", "Unset"})  # the SDKs' markers for an argument left out


def parse_body(raw: bytes) -> dict[str, Any]:
    """Parse a JSON object. A repeated key is refused, since parsers disagree on which one counts."""
    if len(raw) > MAX_BODY_BYTES:
        raise RequestTooLarge(f"The request body has {len(raw):,} bytes; the limit is {MAX_BODY_BYTES:,}.")
    if len(raw) > 2 * MAX_VALUES and raw.count(b",") + raw.count(b"[") + raw.count(b"{") > MAX_VALUES:
        raise RequestTooLarge(f"The request body has more than {MAX_VALUES:,} commas and opening brackets.")
    body = _parse_by_pairs(raw) if _is_long_escaped_text(raw) else _parse_and_compare(raw)
    if not isinstance(body, dict):
        raise InvalidRequest("The request body must be a JSON object.")
    return body


def _parse_and_compare(raw: bytes) -> Any:
    """Parse with orjson, which keeps the last of repeated keys, then see that it dropped none."""
    try:
        body = orjson.loads(raw)
        written = orjson.dumps(body)
    except (orjson.JSONDecodeError, orjson.JSONEncodeError):
        return _parse_by_pairs(raw)  # it accepts half an emoji, as providers do, or else names the fault
    if written == raw:
        return body
    # A dropped key takes its colon with it. Only a colon written as an escape could make up for that.
    if _colons(written) == _colons(raw) and not _has_escaped_colon(raw):
        return body
    return _parse_by_pairs(raw)


def _colons(raw: bytes) -> int:
    # `replace` skips from colon to colon, three times as fast as `count`, but it makes a copy.
    return len(raw) - len(raw.replace(b":", b"")) if len(raw) in _WORTH_A_COPY else raw.count(b":")


def _has_escaped_colon(raw: bytes) -> bool:
    # The first two only save time: the pattern is slow on text with many escapes.
    return b"\\" in raw and raw.rfind(b"\\u003") >= 0 and bool(_ESCAPED_COLON.search(raw))


def _is_long_escaped_text(raw: bytes) -> bool:
    """Such a body has few objects to check, and many bytes to compare."""
    if len(raw) < _SAMPLES * _SAMPLE_BYTES or b"\\" not in raw:
        return False
    starts = range(0, len(raw), len(raw) // _SAMPLES)
    objects = sum(raw.count(b'{"', start, start + _SAMPLE_BYTES) for start in starts)
    return objects * _BYTES_PER_OBJECT < _SAMPLES * _SAMPLE_BYTES


def _parse_by_pairs(raw: bytes) -> Any:
    try:
        body = json.loads(raw.decode(), object_pairs_hook=_unique, parse_constant=_no_constant)
    except RecursionError:
        raise InvalidRequest(_TOO_DEEP) from None
    except ValueError as error:
        raise InvalidRequest(f"The request body is not valid JSON: {error}.") from None
    level = [body] if type(body) in _CONTAINERS else []
    for _ in range(MAX_DEPTH):
        children = (parent.values() if type(parent) is dict else parent for parent in level)
        if not (level := [child for values in children for child in values if type(child) in _CONTAINERS]):
            return body
    raise InvalidRequest(_TOO_DEEP)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) != len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InvalidRequest(f"The request body repeats the key {key[:80]!a}.")
    return found


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


def measured(body: Json) -> tuple[Json, int]:
    """The body as plain JSON values, and its size in bytes."""
    try:
        return body, len(orjson.dumps(body, option=_STRICT))
    except orjson.JSONEncodeError:
        body = _plain(body, 0)
        return body, size_bytes(body)


def size_bytes(value: object) -> int:
    try:
        return len(orjson.dumps(value))
    except orjson.JSONEncodeError:  # half a surrogate pair, or an integer past 64 bits
        try:
            return len(json.dumps(_plain(value, 0), separators=(",", ":")))
        except ValueError:
            raise InvalidRequest("The request body holds a number that is too long.") from None


def as_mapping(value: Any) -> Json | None:
    """A mapping as it is, and an SDK object as its fields."""
    if type(value) is dict or isinstance(value, Mapping):
        return value
    if isinstance(value, type):
        return None
    if hasattr(value, "model_dump"):
        fields = value.model_dump(by_alias=True, exclude_none=True, warnings=False)
    elif hasattr(value, "to_dict"):
        fields = value.to_dict()
    elif hasattr(value, "__dataclass_fields__"):
        fields = {name: getattr(value, name) for name in value.__dataclass_fields__}
    else:
        return None
    return fields if isinstance(fields, Mapping) else None


def _plain(value: Any, depth: int) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if depth >= MAX_DEPTH:
        raise InvalidRequest(_TOO_DEEP)
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, bytes | bytearray | memoryview):
        return base64.b64encode(value).decode()
    if (fields := as_mapping(value)) is not None:
        return {str(key): _plain(item, depth + 1) for key, item in fields.items()}
    if type(value).__name__ in _UNSET:
        return None
    if isinstance(value, type) and hasattr(value, "model_json_schema"):
        return value.model_json_schema()
    if hasattr(value, "__next__") and not hasattr(value, "read"):
        raise InvalidRequest("The request body holds an iterator, which a quote would use up. Pass a list.")
    return {"type": "opaque", "class": type(value).__name__}  # as content, this is an unknown part
