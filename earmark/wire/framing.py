"""Cut a response's bytes into JSON events, wherever its chunks happen to end."""

import base64
import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import orjson

MAX_EVENT_BYTES = 64 * 2**20  # one event can hold several generated images
DONE = object()  # the stream's own word that it is complete
LOST = object()  # an event that could not be read

_BOM = b"\xef\xbb\xbf"
_PRELUDE_BYTES = 12
_CHECKSUM_BYTES = 4


def parse(data: bytes | bytearray) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        try:  # a model can emit half a surrogate pair, and a provider can pass on broken UTF-8
            return json.loads(data.decode(errors="replace"))
        except (ValueError, RecursionError):
            return LOST


class Framing:
    """Tells by the first byte whether a body is server-sent events, AWS frames, or one JSON value."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._data = bytearray()  # of an event that is spread over several lines
        self._kind = ""
        self._skipping = False  # through something past the size limit
        self._after_return = False  # a chunk can end between CR and LF
        self.is_one_value = False

    def feed(self, chunk: bytes) -> Iterator[Any]:
        if not self._kind:
            chunk = (bytes(self._pending) + chunk).lstrip()
            self._pending.clear()
            if _BOM.startswith(chunk):
                self._pending += chunk
                return
            chunk = chunk.removeprefix(_BOM).lstrip()
            if not chunk:
                return
            self._kind = "json" if chunk[0] in b"{[" else "frames" if chunk[0] <= 4 else "lines"
        if self._kind == "lines":
            yield from self._lines(chunk)
        elif not self._skipping:
            self._pending += chunk
            if self._kind == "frames":
                yield from self._frames()
        if len(self._pending) + len(self._data) > MAX_EVENT_BYTES:
            self._give_up()
            yield LOST

    def rest(self) -> Iterator[Any]:
        """The events in what has not been ended by a line break. More can still be fed."""
        if self._kind == "json" and self._pending:
            whole = parse(self._pending)
            self.is_one_value = whole is not LOST
            yield from map(parse, self._pending.splitlines()) if whole is LOST else (whole,)
        elif self._kind == "lines":
            last = self._pending[5:] if self._pending.startswith(b"data:") else b""
            if data := (self._data + last).strip():
                event = DONE if data == b"[DONE]" else parse(data)
                if event is not LOST:
                    yield event

    def _give_up(self) -> None:
        self._pending.clear()
        self._data.clear()
        self._skipping = True

    def _lines(self, chunk: bytes) -> Iterator[Any]:
        for piece in chunk.splitlines(keepends=True):
            if not piece.endswith((b"\n", b"\r")):
                if not self._skipping:
                    self._pending += piece
            elif self._skipping:
                self._skipping = False
            else:
                line = bytes(self._pending) + piece if self._pending else piece
                self._pending.clear()
                after_return, self._after_return = self._after_return, line.endswith(b"\r")
                if not (after_return and line == b"\n"):
                    yield from self._line(line)

    def _line(self, line: bytes) -> Iterator[Any]:
        if line.startswith(b"data:"):
            data = line[5:].strip()
            if self._data:
                self._data += b"\n" + data
            elif data == b"[DONE]":
                yield DONE
            elif (event := parse(data)) is not LOST:
                yield event
            else:
                self._data += data
        elif self._data and line.isspace():
            yield parse(self._data)
            self._data.clear()

    def _frames(self) -> Iterator[Any]:
        pending = self._pending
        while len(pending) >= _PRELUDE_BYTES:
            size, header_bytes, checksum = struct.unpack_from(">III", pending)
            if checksum != zlib.crc32(pending[:8]) or size < _PRELUDE_BYTES + header_bytes + _CHECKSUM_BYTES:
                self._give_up()
                yield LOST
            elif len(pending) < size:
                return
            else:
                event = parse(pending[_PRELUDE_BYTES + header_bytes : size - _CHECKSUM_BYTES])
                del pending[:size]
                yield event


def unwrapped(event: Any) -> Any:
    """Bedrock's InvokeModel wraps each of the model's own events in base64, and boto3 in `chunk`."""
    inner = event.get("chunk", event)
    if event.get("type") == "chunk":  # from the OpenAI SDK's `stream` helper
        return inner
    data = inner.get("bytes") if isinstance(inner, dict) else None
    if not isinstance(data, bytes | str):
        return event
    try:
        return parse(data if isinstance(data, bytes) else base64.b64decode(data))
    except ValueError:
        return LOST
