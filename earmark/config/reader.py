"""Find the config file and turn it into a Config."""

import os
from pathlib import Path

import yaml

from earmark.config.model import Config


def config_path(given: str | os.PathLike[str] | None = None) -> Path:
    return Path(given or os.environ.get("EARMARK_CONFIG") or "earmark.yaml").absolute()


def load_config(given: str | os.PathLike[str] | None = None) -> Config:
    path = config_path(given)
    config = Config.model_validate(yaml.safe_load(path.read_bytes()))
    return config.model_copy(update={"data_dir": path.parent / config.data_dir})
