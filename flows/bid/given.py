"""A user's own scenarios: whether they can be bid on, and which of their columns go unused."""

from datetime import date
from pathlib import Path

from domain.errors import FleetbidError
from domain.fleet.boundaries import LIMITS
from domain.market.rules import MarketRules
from domain.market.series import plain
from domain.scenarios import GivenScenarios
from domain.settings import Settings
from domain.settings.forecasting import MOST_DRAWS
from optimize.registry import strategy_named
from warehouse.ingest.formats.headers import listed
from warehouse.ingest.scenario_file import read_scenarios


def read_given(path: Path, settings: Settings, day: date) -> GivenScenarios:
    """The market's series and the fleet's boundaries, from a file that covers the delivery day."""
    rules = settings.on(day).market
    given, grid = read_scenarios(path, settings, (*rules.series, *LIMITS)), rules.day_grid(day)
    if given.grid.start > grid.start or given.grid.end < grid.end:
        held, needed = (
            " to ".join(edge.tz_convert(rules.timezone).isoformat() for edge in (each.start, each.end))
            for each in (given.grid, grid)
        )
        raise FleetbidError(f"{path}: its scenarios run from {held}. A bid for {day} needs all of {needed}.")
    if len(given.probability) > MOST_DRAWS:
        raise FleetbidError(f"{path}: it holds {len(given.probability):,} scenarios. A bid takes {MOST_DRAWS:,}.")
    return given


def unused_columns(given: GivenScenarios, rules: MarketRules, strategy: str) -> list[str]:
    """A sentence that names the columns which cannot change the strategy's bids, if there are any."""
    usable = {name for name in (*rules.series, *LIMITS) if plain(name) not in strategy_named(strategy).ignores}
    unused = (*(name for name in given.arrays if name not in usable), *given.unread)
    if not unused:
        return []
    return [f"{strategy} bids in {rules.name} without these columns of {given.file}: {listed(unused, 40)}."]


def given_notes(given: GivenScenarios, rules: MarketRules, strategy: str) -> list[str]:
    """What the file does and does not do in a bid."""
    notes = unused_columns(given, rules, strategy)
    if (given.arrays.keys() & LIMITS) - set(strategy_named(strategy).ignores):
        notes.append(
            f"The boundaries in {given.file} steer reserve and risk, not the energy bought. "
            f"{strategy} buys for the sessions that it expects."
        )
    return notes
