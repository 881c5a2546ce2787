"""The operator's rules."""

from earmark.config.model import Budget, Config, Price
from earmark.config.reader import config_path, load_config

__all__ = ["Budget", "Config", "Price", "config_path", "load_config"]
