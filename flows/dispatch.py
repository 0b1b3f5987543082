"""Live set points, from the bids that were sent and the prices that are known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import Connected, PlugIns
from domain.fleet.sessions import Sessions
from domain.market.bids import offered_mw
from domain.market.series import PRODUCTS
from domain.market.timetable import known_at
from domain.plan import Plan, no_bids
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid
from optimize.dispatch.live import next_set_points
from optimize.registry import ARRIVAL
from warehouse.read.history import read_values
from warehouse.results.reads import live_runs, read_plan
from warehouse.results.rows import Run
from warehouse.results.temporary_copy import read_regardless


def set_points(
    folder: Path,
    settings: Settings,
    at: pd.Timestamp,
    vehicles: Sessions,
    charged_kwh: Floats,
    activation: tuple[float, float] = (0, 0),
) -> tuple[pd.DataFrame, list[str]]:
    """A row per vehicle for the dispatch interval that holds `at`, and warnings. `activation` is up, then down.

    Drivers come first, so on a day without live bids every vehicle charges at once.
    """
    day = settings.market.delivery_day(at)
    with read_regardless(folder, settings) as con:
        run = _sent(live_runs(con, day, day), settings.bid.strategy)
        # The market's rules are those that the bids were made under; the rest is the operator's to change.
        market = (run.case.settings if run else settings).market.on(day)
        grid = market.day_grid(day)
        plan = read_plan(con, run) if run else no_bids(grid)
        prices = read_values(con, grid.start, grid.end, "known_at <= $at", at=at)
    cleared = {product: grid.average(prices[prices["series"] == product]) for product in PRODUCTS}
    settings = settings.model_copy(update={"market": market})
    strategy = run.case.strategy if run else ARRIVAL
    by_battery = np.where(vehicles.room_kwh != vehicles.need_kwh, vehicles.arrival_kwh, np.nan)
    cars = replace(
        PlugIns.of(vehicles), declared_hours=vehicles.stay_hours, declared_kwh=vehicles.need_kwh, arrival_kwh=by_battery
    )
    nobody = np.zeros(len(cars), bool)
    connected = Connected(cars, charged_kwh, nobody, nobody, nobody)
    frame = next_set_points(strategy, settings, grid, plan, cleared, at, connected, *activation)

    warnings = _overdue_prices(settings, grid, plan, cleared, at)
    if run is None:
        warnings.append(f"There are no live bids for {day}, so every vehicle charges at once.")
    elif strategy != settings.bid.strategy:
        warnings.append(f"{day} was bid with {strategy}, not {settings.bid.strategy}; its bids are followed.")
    if absent := len(vehicles) - len(frame):
        warnings.append(f"{absent} of the vehicles are not plugged in during the interval, by their times in the file.")
    return frame, [*warnings, *frame.attrs["warnings"]]


def _sent(runs: list[Run], strategy: str) -> Run | None:
    """Bids that met the gate before late ones, and among those the configured strategy's."""
    return min(runs, key=lambda run: (run.late, run.case.strategy != strategy), default=None)


def _overdue_prices(
    settings: Settings, grid: TimeGrid, plan: Plan, cleared: dict[str, Floats], at: pd.Timestamp
) -> list[str]:
    now = grid.position(at)
    start, end = pd.Series(grid.starts[[now]]), pd.Series(grid.ends[[now]])
    return [
        f"The {product} price has been published but not loaded, so the award is a guess. Run `fleetbid fetch`."
        for product in PRODUCTS
        if offered_mw(plan.bids, product, grid)[now]
        and np.isnan(cleared[product][now])
        and known_at(settings.market, product, start, end)[0] <= at
    ]
