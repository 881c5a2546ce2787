"""What every test may use, beside the stand-in provider and the launchers in `earmark.demo`."""

from tests.support.site import TEST_PRICES, Site
from tests.support.waiting import until, until_async

__all__ = ["TEST_PRICES", "Site", "until", "until_async"]
