"""Operations and replies as bytes, which `lua/ledger/batch.lua` reads and `shortcut.lua` writes.

An operation is JSON. The plain forms of the two that every call sends are packed instead: decoding their
JSON, and encoding it again for the stored hold, would take a third of the store's time.
"""

import struct
from functools import cache

import orjson
import ormsgpack

from earmark.ledger.operations.base import Encoded, Reply

_RESERVE, _FINISH = 1, 2
# Each head ends with the length of the hold's id. Lua's numbers are doubles.
_RESERVE_HEAD = struct.Struct(">Bdddd?I")
_FINISH_HEAD = struct.Struct(">BddI")
_PLAIN_RESERVE = frozenset({"op", "id", "accounts", "call", "least", "most", "base", "share", "of_free"})
_PLAIN_FINISH = frozenset({"op", "id", "outcome", "cost", "result", "response", "tokens"})


def pack(operation: Encoded) -> bytes:
    """Raises TypeError if it is not JSON."""
    try:
        if operation["op"] == "reserve" and _PLAIN_RESERVE.issuperset(operation):
            return _pack_reserve(operation)
        if operation.get("outcome") == "settled" and _PLAIN_FINISH.issuperset(operation):
            return _pack_finish(operation)
    except (KeyError, UnicodeError, struct.error):
        pass
    return orjson.dumps(operation)


def _pack_reserve(reserve: Encoded) -> bytes:
    hold_id, call = reserve["id"].encode(), reserve["call"].encode()
    if "share" in reserve:
        span = reserve["most"], reserve["base"], reserve["share"]
        head = _RESERVE_HEAD.pack(_RESERVE, reserve["least"], *span, "of_free" in reserve, len(hold_id))
    else:
        head = _RESERVE_HEAD.pack(_RESERVE, reserve["least"], 0, 0, 0, False, len(hold_id))
    return b"".join((head, hold_id, len(call).to_bytes(4), call, ormsgpack.packb(reserve["accounts"])))


def _pack_finish(finish: Encoded) -> bytes:
    hold_id, result = finish["id"].encode(), finish["result"].encode()
    head = _FINISH_HEAD.pack(_FINISH, finish["cost"], finish.get("tokens", 0), len(hold_id))
    return b"".join((head, hold_id, len(result).to_bytes(4), result, finish.get("response", "").encode()))


def unpack_held(reply: bytes) -> Reply:
    """The short way gives the reply to a granted reserve as one string."""
    return _held_layout(len(reply)).unpack(reply)


@cache
def _held_layout(size_bytes: int) -> struct.Struct:
    return struct.Struct(f">4s{size_bytes // 8}q")
