"""Who sent a request to the proxy: its headers, and the key that LiteLLM has authenticated."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from earmark.plugin.internals import Key

# What LiteLLM's own logs show in place of a key, a JWT or the master key.
_NO_SECRET = re.compile(r"(?:hashed-jwt-)?[0-9a-f]{64}|litellm_proxy_master_key")


@dataclass(slots=True)
class Caller:
    headers: Sequence[tuple[bytes, bytes]]
    sub_budget: str | None
    key: Key | None = None  # known from LiteLLM's first hook

    def look_up(self, kind: str, name: str) -> object:
        """The value of a label's source."""
        if kind == "header":
            wanted = name.encode()
            # A client and a proxy on its way may both set it, and that is still one caller.
            values = [value for header, value in self.headers if header == wanted]
            return b",".join(dict.fromkeys(values)).decode(errors="surrogateescape") if values else None
        return _key_field(self.key, name) if kind == "litellm" and self.key is not None else None

    def header_values(self) -> dict[str, str]:
        return {name.decode("latin-1"): value.decode("latin-1") for name, value in self.headers}


def _key_field(key: Key, name: str) -> object:
    if name == "key_hash":
        return _hash_of(key.api_key or key.token)
    field, _, entry = name.partition(".")
    value = getattr(key, field, None)
    if not entry:
        return value
    return value.get(entry) if isinstance(value, dict) else None


def _hash_of(token: str | None) -> str | None:
    # LiteLLM hashes only keys that begin with "sk-", and custom_auth may accept others.
    if not token or _NO_SECRET.fullmatch(token):
        return token
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
