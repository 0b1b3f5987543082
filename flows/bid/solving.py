"""A problem read from a sessions file and a scenarios file, without a project."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from domain.errors import FleetbidError
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, SERIES
from domain.problem import Problem, SessionForecast
from domain.scenarios import GivenScenarios, ScenarioSet
from domain.settings import Settings, market_settings
from domain.timegrid import TimeGrid
from warehouse.ingest.files import read_sessions
from warehouse.ingest.scenario_file import read_scenarios


def solve_settings(market: str, overrides: Iterable[str] = ()) -> Settings:
    """No dispatcher follows a plan made from files, so by default its schedule has to fit every scenario."""
    return market_settings(market, ["sdir.redispatch=false", *overrides])


def read_series(scenarios_file: Path, settings: Settings) -> GivenScenarios:
    """The sessions are known, so boundaries go unread."""
    return read_scenarios(scenarios_file, settings, SERIES, required=(ENERGY,))


def read_problem(sessions_file: Path, scenarios_file: Path, settings: Settings) -> Problem:
    return problem_on(sessions_file, read_series(scenarios_file, settings), settings)


def problem_on(sessions_file: Path, given: GivenScenarios, settings: Settings) -> Problem:
    """Bid for the whole span of the scenarios, under the rules of its first day."""
    sessions, scenarios = (
        read_sessions(sessions_file, settings),
        ScenarioSet(given.grid, given.probability, given.arrays),
    )
    start, end = scenarios.grid.start, scenarios.grid.end
    settings = settings.on(settings.market.delivery_day(start))
    for verb, instant in (("begin", start), ("end", end)):
        if not _between_products(settings.market, instant):
            raise FleetbidError(
                f"{given.file}: the scenarios {verb} at {instant.isoformat()}, inside one of the market's energy "
                f"intervals or reserve blocks ({settings.market.energy_minutes} and {settings.market.reserve_minutes} "
                "minutes). Make them cover whole ones."
            )
    if not len(sessions.overlapping(start, end)):
        raise FleetbidError(
            f"{sessions_file}: no session falls within the scenarios of {given.file}, which run from "
            f"{start.isoformat()} to {end.isoformat()}."
        )
    grid = scenarios.grid.at(settings.market.dispatch_minutes)
    return Problem(settings, grid, SessionForecast(sessions), scenarios.on(grid))


def input_warnings(problem: Problem) -> list[str]:
    """What the files leave out of the plan."""
    sessions, grid = problem.fleet.known, problem.grid
    missing = [product for product in problem.rules.reserves if product not in problem.scenarios.series]
    warnings = [f"The scenarios have no {product} column, so none of it is offered." for product in missing]
    if outside := int(((sessions.plug_in < grid.start) | (sessions.plug_out > grid.end)).sum()):
        warnings.append(
            f"{outside} of {len(sessions)} sessions reach outside the scenarios. Only energy that must be charged "
            "by their end is planned, and as little as possible is taken to be charged before their start."
        )
    if short := int((sessions.need_kwh > sessions.target_kwh + 1e-6).sum()):
        warnings.append(f"{short} of {len(sessions)} sessions ask for more than their charger can deliver in the stay.")
    return warnings


def _between_products(rules: MarketRules, instant: pd.Timestamp) -> bool:
    if instant != instant.floor(f"{rules.energy_minutes}min"):
        return False
    step = pd.Timedelta(minutes=rules.dispatch_minutes)
    around = TimeGrid(instant - step, instant + step, rules.dispatch_minutes)
    return not rules.reserves or len(rules.reserve_blocks(around)) == 2
