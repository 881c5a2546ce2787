"""Reads an upload, such as a recording to transcribe, into the fields that an SDK would have been given."""

from email.message import Message
from email.parser import BytesHeaderParser
from typing import Any

from earmark.errors import InvalidRequest

_MAX_PARTS = 256
_MAX_HEAD_BYTES = 4096
_UNREADABLE = "The request body is not a multipart form that earmark can read."


def parse_form(raw: bytes, content_type: str) -> dict[str, Any]:
    """Strict, since a form that parsers read in different ways could name two models."""
    header = Message()
    header["content-type"] = content_type
    boundary = header.get_boundary()
    if not boundary or not boundary.isascii() or content_type.lower().count("boundary=") != 1:
        raise InvalidRequest(_UNREADABLE)
    delimiter = b"--" + boundary.encode()
    first, *parts = raw.split(delimiter, _MAX_PARTS)
    if first.strip() or not parts or parts.pop().strip() != b"--":
        raise InvalidRequest(_UNREADABLE)
    fields: dict[str, Any] = {}
    for name, value in map(_read_part, parts):
        if name.endswith("[]"):
            fields.setdefault(name, []).append(value)
        elif fields.setdefault(name, value) is not value:
            raise InvalidRequest(f"The request body repeats the field {name[:80]!a}.")
    return fields


def _read_part(part: bytes) -> tuple[str, str | bytes]:
    end = part.find(b"\r\n\r\n", 0, _MAX_HEAD_BYTES)
    if end < 2 or not (part.startswith(b"\r\n") and part.endswith(b"\r\n")):
        raise InvalidRequest(_UNREADABLE)
    head = BytesHeaderParser().parsebytes(part[2:end])
    parameters = head.get_params([], header="content-disposition")
    names = [value for key, value in parameters if key == "name"]
    is_plain = len(head.get_all("content-disposition", ())) == 1 and "content-transfer-encoding" not in head
    if not is_plain or len(names) != 1 or not isinstance(names[0], str):
        raise InvalidRequest(_UNREADABLE)
    content = part[end + 4 : -2]
    is_file = any(key == "filename" for key, _ in parameters)
    return names[0], content if is_file else content.decode(errors="replace")
