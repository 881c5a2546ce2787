"""The `litellm:` label sources: the fields of the key that LiteLLM has authenticated."""

import hashlib
import re

from litellm.proxy._types import UserAPIKeyAuth

# What LiteLLM's own logs show in place of a key, a JWT or the master key.
_NO_SECRET = re.compile(r"(?:hashed-jwt-)?[0-9a-f]{64}|litellm_proxy_master_key")


def key_field(key: UserAPIKeyAuth, name: str) -> object:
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
