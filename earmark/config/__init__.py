"""The operator's rules."""

from earmark.config.limits import LimitRow, read_limits
from earmark.config.model import Budget, Config, Price
from earmark.config.quantities import parse_dollars, parse_seconds, parse_signed_dollars
from earmark.config.reader import config_path, load_config

__all__ = [
    "Budget",
    "Config",
    "LimitRow",
    "Price",
    "config_path",
    "load_config",
    "parse_dollars",
    "parse_seconds",
    "parse_signed_dollars",
    "read_limits",
]
