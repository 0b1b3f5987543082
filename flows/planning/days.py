"""Which delivery day is meant."""

from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from domain.errors import FleetbidError

if TYPE_CHECKING:
    from domain.settings import Settings

# The years whose history and look-ahead fit the timestamps of pandas and DuckDB with room to spare.
YEARS = range(1971, 2200)


def tomorrow(settings: "Settings", now: datetime) -> date:
    """The delivery day whose gate falls on today's date in the market."""
    return now.astimezone(ZoneInfo(settings.market.timezone)).date() + timedelta(days=1)


def require_range(settings: "Settings", first: date, last: date, runs_a_day: int) -> None:
    """Raise unless `--from` and `--to` are in order and within the limits on work."""
    limits, days = settings.backfill, (last - first).days + 1
    if days < 1:
        raise FleetbidError(f"--to {last} is before --from {first}.")
    if days > limits.max_days:
        raise FleetbidError(
            f"{first} to {last} is {days:,} days, over the limit of {limits.max_days:,}. "
            "Shorten the range, or raise backfill.max_days."
        )
    if days * runs_a_day > limits.max_runs:
        raise FleetbidError(
            f"{days:,} days of {runs_a_day:,} runs each are {days * runs_a_day:,} runs, over the limit of "
            f"{limits.max_runs:,}. Ask for fewer, or raise backfill.max_runs."
        )
