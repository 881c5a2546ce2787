"""One attempt to hand one alert to one receiver. Each returns why it failed, or None."""

import base64
import binascii
import contextlib
import hmac
import time

import aiohttp
import orjson

from earmark.console.history.entries import THRESHOLD, Entry

_TIMEOUT = aiohttp.ClientTimeout(total=10)
# Chat services read these in plain text too, as mentions, tags and links. A word joiner defuses each unseen.
_DEFUSED = {ord(char): f"{char}\u2060" for char in "<@]"}


async def send_webhook(
    session: aiohttp.ClientSession, url: str, entry: Entry, secret: str | None
) -> str | None:
    body = orjson.dumps(entry)
    headers = {"webhook-id": entry["id"], "webhook-timestamp": str(int(time.time()))}
    if secret:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = hmac.digest(_signing_key(secret), signed, "sha256")
        headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
    headers |= {"Content-Type": "application/json", "User-Agent": "earmark"}
    async with session.post(
        url, data=body, headers=headers, timeout=_TIMEOUT, allow_redirects=False
    ) as reply:
        return None if 200 <= reply.status < 300 else f"HTTP {reply.status}"


def _signing_key(secret: str) -> bytes:
    """As Standard Webhooks has it, a secret that starts with whsec_ is base64."""
    if secret.startswith("whsec_"):
        with contextlib.suppress(binascii.Error):
            return base64.b64decode(secret.removeprefix("whsec_") + "==")
    return secret.encode()


def send_apprise(url: str, entry: Entry) -> str | None:
    import apprise  # slow to import, and most consoles never need it

    notifier = apprise.Apprise()
    if not notifier.add(url):
        return "apprise cannot use this URL"
    is_threshold = entry["type"] == THRESHOLD
    is_grave = entry["type"] == "budget.overrun" or (is_threshold and entry["threshold"] >= 1)
    accepted = notifier.notify(
        title=f"earmark: {entry['threshold'] * 100:g}% of a budget"
        if is_threshold
        else f"earmark: {entry['type']}",
        body=f"{entry['message'].translate(_DEFUSED)}\nAlert {entry['id']}, at {entry['at']}.",
        body_format=apprise.NotifyFormat.TEXT,
        notify_type=apprise.NotifyType.FAILURE if is_grave else apprise.NotifyType.WARNING,
    )
    return None if accepted else "the service did not accept it"
