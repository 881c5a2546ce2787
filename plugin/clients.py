"""The HTTP libraries that LiteLLM and its SDKs send with: httpx, and httpx2, which has the same API."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

LIBRARIES: list[Any] = [import_module(name) for name in ("httpx", "httpx2") if find_spec(name)]

if TYPE_CHECKING:
    from httpx import AsyncByteStream
else:
    # Each library checks that a response's stream is of its own kind.
    class AsyncByteStream(*dict.fromkeys(library.AsyncByteStream for library in LIBRARIES)):
        pass


__all__ = ["LIBRARIES", "AsyncByteStream"]
