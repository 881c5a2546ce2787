"""Rates, quotes and costs."""

from earmark.pricing.book import PriceBook
from earmark.pricing.bound import Bound
from earmark.pricing.rates import Cost

__all__ = ["Bound", "Cost", "PriceBook"]
