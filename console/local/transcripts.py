"""Read the usage in Claude Code's transcripts. The conversations themselves are never kept."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from earmark.wire import Usage, read_usage

MAIN_AGENT = "main"


class Message(NamedTuple):
    at: datetime
    project: str
    session: str
    sub_agent: str
    usage: Usage


@dataclass
class Transcripts:
    messages: list[Message] = field(default_factory=list)
    broken_lines: int = 0
    unreadable_files: int = 0


def transcript_folders() -> list[Path]:
    """Where Claude Code may keep transcripts. CLAUDE_CONFIG_DIR can name several folders, with commas."""
    config_home = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    named = os.environ.get("CLAUDE_CONFIG_DIR", "")
    # pathlib's own forms raise for a closed folder, an unknown user and a loop of links.
    parts = [named] if os.path.isdir(named) else named.split(",")  # noqa: PTH112
    roots = [Path(os.path.expanduser(part.strip())) for part in parts if part.strip()]  # noqa: PTH111
    roots += [Path.home() / ".claude", Path.home() / ".config/claude", config_home / "claude"]
    return list(dict.fromkeys(Path(os.path.realpath(root / "projects")) for root in roots))


def read_transcripts(folders: Iterable[Path]) -> Transcripts:
    """Every billed message, once."""
    reader = _Reader()
    present = filter(os.path.isdir, folders)
    files = [
        (path, path.relative_to(folder).parts[0]) for folder in present for path in folder.rglob("*.jsonl")
    ]
    # Oldest first, so that a message belongs to the session that made it, not to one that resumed it.
    for path, project in sorted(files, key=lambda file: (_modified(file[0]), file)):
        reader.read(path, project)
    return reader.finish()


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0


class _Reader:
    def __init__(self) -> None:
        self._result = Transcripts()
        self._messages: dict[tuple[str, str], Message] = {}
        self._project_paths: dict[str, str] = {}
        self._last: tuple[dict[str, Any], Usage] = ({}, Usage())

    def read(self, path: Path, project: str) -> None:
        try:
            for number, line in _lines_with_usage(path):
                try:
                    self._add(_parse(line), path, number, project)
                except (ValueError, OverflowError, RecursionError):
                    self._result.broken_lines += 1
        except OSError:
            self._result.unreadable_files += 1

    def _add(self, entry: dict[str, Any], path: Path, number: int, project: str) -> None:
        response = entry.get("message")
        if (
            not isinstance(response, dict)
            or not response.get("usage")
            or response.get("model") == "<synthetic>"
        ):
            return
        billed = {"type": "message", "model": response.get("model"), "usage": response["usage"]}
        if billed != self._last[0]:  # most lines repeat the one before
            self._last = (billed, read_usage(billed, api="anthropic-messages"))
        usage = self._last[1]
        at = datetime.fromisoformat(str(entry.get("timestamp")))
        at = at.astimezone(UTC) if at.tzinfo else at.replace(tzinfo=UTC)
        if not 2000 < at.year < 9000:
            raise ValueError("no real time")
        session, sub_agent = _speaker(entry, path)
        identity = _text(response.get("id") or entry.get("uuid") or f"{path}:{number}")
        self._keep(
            (identity, _text(entry.get("requestId") or "")), Message(at, project, session, sub_agent, usage)
        )
        # A project's folder is named after its path, with a dash for every other character.
        if (
            project not in self._project_paths
            and re.sub(r"[^A-Za-z0-9]", "-", cwd := _text(entry.get("cwd"))) == project
        ):
            self._project_paths[project] = cwd

    def _keep(self, key: tuple[str, str], message: Message) -> None:
        """A message is written once for each of its blocks, with the output counted so far."""
        known = self._messages.setdefault(key, message)
        if known is not message:
            origin = min(known, message, key=lambda copy: (copy.sub_agent != MAIN_AGENT, copy.at))
            usage = max(
                known.usage, message.usage, key=lambda usage: usage.input_tokens + usage.output_tokens
            )
            self._messages[key] = origin._replace(usage=usage)

    def finish(self) -> Transcripts:
        # A side question's transcript replays the main conversation under new request ids.
        main = {identity for (identity, _), kept in self._messages.items() if kept.sub_agent == MAIN_AGENT}
        self._result.messages = [
            kept._replace(project=self._project_paths.get(kept.project) or _text(kept.project))
            for (identity, _), kept in self._messages.items()
            if kept.sub_agent == MAIN_AGENT or identity not in main
        ]
        return self._result


def _lines_with_usage(path: Path) -> Iterator[tuple[int, bytes]]:
    if not path.is_file():
        raise OSError("not a regular file")
    with path.open("rb") as file:
        yield from ((number, line) for number, line in enumerate(file) if b'"usage"' in line)


def _parse(line: bytes) -> dict[str, Any]:
    try:
        entry = orjson.loads(line)
    except orjson.JSONDecodeError:
        # Text that was cut inside an emoji leaves half a surrogate pair, which only this parser takes.
        entry = json.loads(line.decode("utf-8-sig", errors="replace"))
    if not isinstance(entry, dict):
        raise ValueError("not an object")
    progress = entry.get("data")
    if isinstance(progress, dict) and isinstance(progress.get("message"), dict):
        # Some versions write a sub-agent's messages into its parent's transcript.
        return {**entry, **progress["message"], "isSidechain": True, "agentId": progress.get("agentId")}
    return entry


def _speaker(entry: dict[str, Any], path: Path) -> tuple[str, str]:
    """The session, and the sub-agent within it."""
    in_own_file = path.stem.startswith("agent-")
    session = entry.get("sessionId") or (
        path.parent.parent.name if path.parent.name == "subagents" else path.stem
    )
    if not in_own_file and entry.get("isSidechain") is not True:
        return _text(session), MAIN_AGENT
    agent = entry.get("agentId") or (path.stem.removeprefix("agent-") if in_own_file else "unnamed")
    # The ids of sub-agents are short, and repeat between sessions.
    return _text(session), f"{_text(session)[:8]}/{_text(agent)}"


def _text(value: object) -> str:
    """Safe for a terminal and for JSON."""
    text = str(value)[:512]
    return text if text.isprintable() else ascii(text)[1:-1]
