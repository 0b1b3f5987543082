"""Which delivery day is meant."""

from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

if TYPE_CHECKING:
    from domain.settings import Settings

# The years whose history and look-ahead fit the timestamps of pandas and DuckDB with room to spare.
YEARS = range(1971, 2200)


def tomorrow(settings: "Settings", now: datetime) -> date:
    """The delivery day whose gate falls on today's date in the market."""
    return now.astimezone(ZoneInfo(settings.market.timezone)).date() + timedelta(days=1)
