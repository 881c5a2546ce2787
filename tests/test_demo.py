"""The demo as a newcomer runs it: a process of its own, outside the checkout, with no terminal."""

import json
import os
import re
import signal
import subprocess
from contextlib import contextmanager, suppress
from decimal import Decimal

import httpx
import psutil
import pytest

from earmark.demo.hosts import EARMARK, offline_env
from earmark.demo.process import free_port
from tests.support import until

pytestmark = pytest.mark.timeout(300)

ROW = re.compile(r"^(LiteLLM|Envoy) +(on|off) +(\d+) +(\d+) +\$([\d.]+) +\$([\d.]+)", re.MULTILINE)


@contextmanager
def running_demo(folder, *options):
    # The demo must keep itself offline, so it does not inherit the tests' settings.
    env = {name: value for name, value in os.environ.items() if name not in offline_env()}
    # Many a newcomer has this one set, and LiteLLM would take it for its own.
    env["DATABASE_URL"] = f"postgresql://127.0.0.1:{free_port()}/their-own"
    with subprocess.Popen(
        [*EARMARK, "demo", *options],
        cwd=folder,
        env=env | {"TMPDIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as demo:
        try:
            yield demo
        finally:
            demo.kill()


def read_until(demo, text):
    output = ""
    while text not in output:
        line = demo.stdout.readline()
        assert line, output
        output += line
    return output


def processes_in(folder):
    """Everything that the demo starts runs in a folder below its TMPDIR."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.cwd().startswith(f"{folder.resolve()}/"):
                found.append(" ".join(process.cmdline()))
    return found


def test_the_burst_is_stopped_and_the_console_shows_it(tmp_path):
    with running_demo(tmp_path, "--console") as demo:
        output = read_until(demo, "Ctrl-C")
        url, token = re.search(r"console is at +(\S+)\nSign in with +(\S+)", output).groups()
        path, body = re.search(r"curl -i (\S+).*-d '(.*?)'", output, re.DOTALL).groups()
        assert httpx.post(path, json=json.loads(body), headers={"X-Agent-ID": "me"}, timeout=60).is_success
        accounts = httpx.get(
            f"{url}/api/v1/accounts", headers={"Authorization": f"Bearer {token}"}, timeout=60
        )
        assert processes_in(tmp_path)
        demo.send_signal(signal.SIGINT)
        assert demo.wait() == 0

    rows = {(host, state): tuple(map(Decimal, figures)) for host, state, *figures in ROW.findall(output)}
    assert len(rows) == 4, output
    for (_, state), (served, refused, limit, invoice) in rows.items():
        assert (served + refused, limit) == (100, 1)
        assert (refused == 0 and invoice > 10) if state == "off" else Decimal("0.95") <= invoice <= 1
    assert "\x1b" not in output
    assert all(agent in accounts.text for agent in ("runaway-litellm", "runaway-envoy", "support-bot"))
    assert processes_in(tmp_path) == []
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_an_interrupted_demo_leaves_no_process(tmp_path, number):
    with running_demo(tmp_path) as demo:
        read_until(demo, "Starting")
        assert processes_in(tmp_path)
        demo.send_signal(number)
        assert demo.wait() != 0
        assert "Traceback" not in demo.stdout.read()

    if number == signal.SIGINT:
        assert processes_in(tmp_path) == list(tmp_path.iterdir()) == []
    until(lambda: not processes_in(tmp_path))
