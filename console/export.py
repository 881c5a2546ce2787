"""Usage as CSV, for a spreadsheet or a billing system."""

import csv
import io
import re
from collections.abc import Sequence

from earmark.console.history import Group
from earmark.console.history.usage import total_of

# A spreadsheet runs a cell that starts so.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|'")  # noqa: RUF001


def to_csv(by: Sequence[str], groups: Sequence[Group]) -> str:
    """A name that could run as a formula, or starts with ', gets a ' in front. Every cell is quoted."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*dict.fromkeys(by), *total_of([]).to_json()], quoting=csv.QUOTE_ALL)
    writer.writeheader()
    for group in groups:
        guarded = {label: f"'{name}" for label, name in group.names.items() if name and _FORMULA.match(name)}
        writer.writerow(group.to_json() | guarded)
    return text.getvalue()
