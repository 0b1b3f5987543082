"""Live set points, from the bids that were sent and the prices and awards that are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from domain.plan import no_bids
from domain.settings import Settings
from flows.dispatch import awards
from flows.dispatch.calls import Calls
from flows.dispatch.cars import chargers_by_site, plugged_in
from flows.dispatch.past_power import past_power_kw, remember_power
from flows.dispatch.stay_cache import stay_model_work
from optimize.dispatch.live import next_set_points
from optimize.registry import ARRIVAL
from warehouse.db.connection import follow_settings
from warehouse.fetch.clock import Clock
from warehouse.results.reads import read_plan, read_record
from warehouse.results.sent import read_live_day
from warehouse.results.temporary_copy import read_regardless
from warehouse.send.profiles import Limits, profile_lines, with_wiring


@dataclass(frozen=True)
class SetPoints:
    frame: pd.DataFrame
    """A row per vehicle."""
    profiles: list[str]
    """JSON Lines, if a protocol was named."""
    notes: list[str]
    """What they rest on."""
    warnings: list[str]


def set_points(
    folder: Path,
    settings: Settings,
    at: pd.Timestamp,
    file: Path | None,
    calls: Calls | None = None,
    past_kw: Sequence[float] = (),
    protocol: str | None = None,
    clock: Clock | None = None,
    *,
    strategy_sent: bool = False,
) -> SetPoints:
    """Dispatch the vehicles in `file`, or else the open sessions, for the interval that holds `at`.

    The newest bid counts, unless `strategy_sent` says that it was `bid.strategy`'s that went to the market.
    Drivers come first, so on a day without live bids every vehicle charges at once.
    """
    day, calls, clock = settings.market.delivery_day(at), calls or Calls(), clock or Clock()
    notes: list[str] = []
    warnings: list[str] = []
    with read_regardless(folder, settings) as con:
        live = read_live_day(con, settings, day, settings.bid.strategy if strategy_sent else None)
        run = live.run
        # The market's rules are those that the bids were made under; the rest is the operator's to change.
        settings = settings.model_copy(update={"market": (run.case.settings if run else settings).market.on(day)})
        follow_settings(con, settings)
        connected, outlets = plugged_in(con, settings, file, at, clock.now(), notes.append, warnings.append)
        site_chargers = chargers_by_site(con, settings, connected.cars, at, warnings.append) if protocol else {}
        grid, strategy = settings.market.day_grid(day), run.case.strategy if run else ARRIVAL
        plan, prices = read_plan(con, run) if run else no_bids(grid), awards.read_prices(con, grid, at)
        record = stay_model = None
        if run and strategy != ARRIVAL and settings.fleet.learned:
            record, stay_model = read_record(con, run.case, day), stay_model_work(con, folder, settings, day)
    if stay_model:
        connected = replace(connected, stays=stay_model().forecast(connected.cars))
    if protocol:
        outlets = with_wiring(outlets, settings, warnings.append)
    start, end = grid.starts[grid.position(at)], grid.ends[grid.position(at)]
    present = np.asarray(connected.cars.plug_in < end)
    connected, outlets = replace(connected, min_kw=outlets.min_kw(settings))[present], outlets[present]

    past_kw = past_power_kw(folder, settings.market, start, past_kw, warnings.append)
    known = strategy, settings, grid, plan, prices.series, at, connected
    frame = next_set_points(
        *known, calls.up, calls.down, past_kw, record, live.awards, calls.own_series(settings.market)
    )
    cars, profiles = connected.cars, []
    if protocol:
        chargers, limit_kw = pd.Index(frame["charger"]), frame["power_kw"].to_numpy()
        limits = Limits(start, end, chargers, cars.site, limit_kw, cars.power_kw, outlets, site_chargers)
        profiles = profile_lines(protocol, limits, settings, clock.now(), warnings.append)
    remember_power(folder, settings.market, start, cars.plug_in, frame["power_kw"], warnings.append)

    notes += awards.basis(live, plan, settings.market)
    warnings += awards.doubts(live, plan, settings.market, prices, grid, at)
    if run is None:
        warnings.append(awards.without_bids(live, day))
    elif strategy != settings.bid.strategy:
        warnings.append(f"{day} was bid with {strategy}, not {settings.bid.strategy}; its bids are followed.")
    if absent := int((~present).sum()):
        warnings.append(f"{absent} of the vehicles are not plugged in during the interval, by their times in the file.")
    return SetPoints(frame, profiles, notes, [*warnings, *frame.attrs["warnings"]])
