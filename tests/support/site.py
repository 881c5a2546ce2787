"""A folder with an earmark.yaml, and the command line that an operator would run in it."""

import json
import subprocess
import time
from decimal import Decimal

import yaml

from earmark.demo.hosts import EARMARK
from earmark.demo.provider import TEST_MODELS
from tests.support.waiting import until

TEST_PRICES = {
    name: {
        "input": tariff.input,
        "output": tariff.output,
        "cached_input": tariff.cached_input,
        "cache_write": tariff.cache_write,
        "max_output_tokens": tariff.max_output_tokens,
        "context_window": 1_000_000,
    }
    for name, tariff in TEST_MODELS.items()
}
AGENT_DAILY = {"name": "agent-daily", "per": "agent", "limit": "1.00", "period": "daily"}
_MONEY = ("limit", "spent", "estimated", "held")


def _zone_at_noon():
    """A time zone in which no day ends while the tests run. `Etc/GMT+3` is three hours behind."""
    return f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "earmark.yaml"
        # A busy machine must not look like an outage or a long wait.
        self.defaults = {
            "timezone": _zone_at_noon(),
            "max_wait": 60,
            "store_timeout": 30,
            "on_outage": "closed",
            "prices": TEST_PRICES,
        }

    def write(self, *budgets, **settings):
        """Replace the config in one step. With no budget, each agent has $1.00 a day."""
        draft = self.config.with_suffix(".new")
        draft.write_text(
            yaml.safe_dump({**self.defaults, "budgets": list(budgets or [AGENT_DAILY]), **settings})
        )
        return draft.replace(self.config)

    def run(self, *arguments, check=True):
        """Run `earmark ARGUMENTS` as a process of its own."""
        command = [*EARMARK, "--config", str(self.config), *map(str, arguments)]
        result = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        if check and result.returncode:
            raise RuntimeError(f"earmark {arguments} exited with {result.returncode}:\n{result.stderr}")
        return result

    def status(self):
        """`earmark status --json`, with the money as Decimals."""
        rows = json.loads(self.run("status", "--json").stdout)
        return [row | {name: Decimal(row[name]) for name in _MONEY} for row in rows]

    def settled(self, account=None, budget=None):
        """The one row of the status that matches, as soon as it holds nothing."""

        def row():
            rows = [
                row
                for row in self.status()
                if account in (None, row["account"]) and budget in (None, row["budget"])
            ]
            assert len(rows) == 1, rows
            assert rows[0]["held"] == 0, rows
            return rows[0]

        return until(row)
