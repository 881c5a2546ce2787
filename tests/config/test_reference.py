import re
from pathlib import Path

from earmark.config.problems import SECTIONS

REFERENCE = Path(__file__).parents[2] / "docs/configuration.md"


def test_the_reference_names_every_key():
    words = {word for code in re.findall(r"`([\w.]+)`", REFERENCE.read_text()) for word in code.split(".")}
    assert {key for section in SECTIONS.values() for key in section.model_fields} <= words
