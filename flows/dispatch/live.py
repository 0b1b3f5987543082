"""Live set points, from the bids that were sent and the prices that are known."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from domain.market.bids import offered_mw
from domain.market.series import PRODUCTS
from domain.market.timetable import known_at
from domain.plan import Plan, no_bids
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid
from flows.dispatch.past_power import past_power_kw, remember_power
from flows.dispatch.stay_cache import stay_model_work
from optimize.dispatch.live import next_set_points
from optimize.registry import ARRIVAL
from warehouse.ingest.connected import read_connected
from warehouse.read.history import read_values
from warehouse.read.plug_ins import charger_history
from warehouse.results.reads import live_runs, read_plan, read_record
from warehouse.results.rows import Run
from warehouse.results.temporary_copy import read_regardless


def set_points(
    folder: Path,
    settings: Settings,
    at: pd.Timestamp,
    file: Path,
    activation: tuple[float, float] = (0, 0),
    past_kw: Sequence[float] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """A row per vehicle in `file` for the dispatch interval that holds `at`, and warnings.

    `activation` is up, then down. Drivers come first, so on a day without live bids every vehicle charges at once.
    """
    day = settings.market.delivery_day(at)
    warnings: list[str] = []
    with read_regardless(folder, settings) as con:
        connected = read_connected(file, settings, at, partial(charger_history, con, settings, at), warnings.append)
        run = _sent(live_runs(con, day, day), settings.bid.strategy)
        # The market's rules are those that the bids were made under; the rest is the operator's to change.
        settings = settings.model_copy(update={"market": (run.case.settings if run else settings).market.on(day)})
        grid, strategy = settings.market.day_grid(day), run.case.strategy if run else ARRIVAL
        plan = read_plan(con, run) if run else no_bids(grid)
        prices = read_values(con, grid.start, grid.end, "known_at <= $at", at=at)
        record = stay_model = None
        if run and strategy != ARRIVAL and settings.fleet.learned:
            record, stay_model = read_record(con, run.case, day), stay_model_work(con, folder, settings, day)
    if stay_model:
        connected = replace(connected, stays=stay_model().forecast(connected.cars))
    cleared = {product: grid.average(prices[prices["series"] == product]) for product in PRODUCTS}
    start = grid.starts[grid.position(at)]
    past_kw = past_power_kw(folder, settings.market, start, past_kw, warnings.append)
    frame = next_set_points(strategy, settings, grid, plan, cleared, at, connected, *activation, past_kw, record)
    remember_power(folder, settings.market, start, connected.cars.plug_in, frame["power_kw"], warnings.append)

    warnings += _overdue_prices(settings, grid, plan, cleared, at)
    if run is None:
        warnings.append(f"There are no live bids for {day}, so every vehicle charges at once.")
    elif strategy != settings.bid.strategy:
        warnings.append(f"{day} was bid with {strategy}, not {settings.bid.strategy}; its bids are followed.")
    if absent := len(connected.cars) - len(frame):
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
