"""Check the URLs in a config. They hold passwords, so no message quotes one."""

import re
from urllib.parse import SplitResult, parse_qsl, urlsplit

from earmark.config.spelling import closest

_STORE_FORMS = {
    "redis": "redis://[USER:PASSWORD@]HOST[:PORT][/DB]",
    "redis+sentinel": "redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/SERVICE[/DB]",
    "redis+cluster": "redis+cluster://[USER:PASSWORD@]HOST:PORT,HOST:PORT",
    "unix": "unix://[USER:PASSWORD@]/PATH",
}
_HOST = r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:\d{1,5})?"
_STORE_PATTERNS = {
    "redis": rf"{_HOST}(/\d*)?",
    "redis+sentinel": rf"{_HOST}(,{_HOST})*/[^/@]+(/\d*)?",
    "redis+cluster": rf"{_HOST}(,{_HOST})*(/0?)?",
    "unix": r"/.+",
}
_STORE_OPTIONS = (
    *("ssl_ca_certs", "ssl_ca_path", "ssl_ca_data", "ssl_certfile", "ssl_keyfile", "ssl_password"),
    *("ssl_cert_reqs", "ssl_check_hostname", "sentinel_password"),
    *("db", "username", "password", "client_name"),
)
_ENCODE = "In a password, write / ? # as %2F %3F %23."


def store_url(text: str) -> str:
    if text.lower() == "embedded":
        return "embedded"
    found = re.fullmatch(r"([\w+]+)://((?:[^/?#]*@)?)([^?#]*)(?:\?([^#]*))?(#.*)?", text)
    scheme = found[1].lower() if found else ""
    kind = scheme.replace("rediss", "redis")
    if not found or kind not in _STORE_FORMS:
        raise ValueError(
            "Write 'embedded', or a URL that starts with redis://, rediss://, unix://, "
            "redis[s]+sentinel:// or redis[s]+cluster://."
        )
    ports = [int(port) for port in re.findall(r":(\d{1,5})(?=[,/]|$)", found[3])]
    if found[5] or not re.fullmatch(_STORE_PATTERNS[kind], found[3]) or not all(0 < p < 2**16 for p in ports):
        raise ValueError(f"The URL must have the form {_STORE_FORMS[kind]}. {_ENCODE}")
    for option, _ in parse_qsl(found[4] or "", keep_blank_values=True):
        if option not in _STORE_OPTIONS:
            match = closest(option, _STORE_OPTIONS)
            advice = f"Did you mean '{match}'?" if match else f"The options are {', '.join(_STORE_OPTIONS)}."
            raise ValueError(f"The URL has an unknown option. {advice}")
        if option.startswith("ssl_") and scheme == kind:
            raise ValueError(f"The option {option} needs TLS. Start the URL with rediss instead of redis.")
        if (option == "db" and "+" in kind) or (option == "sentinel_password" and "sentinel" not in kind):
            raise ValueError(f"The option {option} does not apply to a URL of the form {_STORE_FORMS[kind]}.")
    return scheme + text[len(scheme) :]


def _split(text: str) -> SplitResult:
    try:
        url = urlsplit(text)
        _ = url.port
    except ValueError:
        raise ValueError(f"The URL's host or port cannot be read. {_ENCODE}") from None
    return url


def history_url(text: str) -> str:
    if not re.match(r"(sqlite|postgres|postgresql)(\+\w+)?://", text):
        raise ValueError("Write a URL that starts with postgresql:// or sqlite:///.")
    return text


def webhook_url(text: str) -> str:
    url = _split(text)
    if url.scheme not in ("http", "https") or not url.hostname or re.search(" |[,;]https?://", text):
        raise ValueError("Write one URL that starts with http:// or https://, or a list of them.")
    return text


def apprise_url(text: str) -> str:
    if not re.match(r"[A-Za-z][\w+]*://", text):
        raise ValueError("Write an apprise URL, such as slack://… or mailto://….")
    return text
