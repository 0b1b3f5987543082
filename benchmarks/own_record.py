"""A replay that learns only from what it delivered, as a live fleet must.

python -m benchmarks.own_record CASES [--case dk2-2019] [--days 56] [--warm-up 28] [--set KEY=VALUE]...

A backfill's forecasts learn from the recorded sessions. Here each session that has ended is known only by the energy
that it got, and by whether it was seen to be full. The days of the warm-up are dispatched but not counted.
"""

import argparse
import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.projects import CASES_HELP, FIRST_DAYS, build_project, case_files, case_settings
from benchmarks.reference import figures
from benchmarks.replay import show
from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.settings import Settings
from domain.settlement import DRIVER_COLUMNS, RECORD_COLUMNS, RECORD_DAYS, TOTAL_COLUMNS, Settlement
from domain.timegrid import DAY, days_between
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_at_gate
from forecast.fleet.stays import fit_stays
from optimize.settlement.simulation import settle
from optimize.strategies import make_plan
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals


def as_delivered(sessions: Sessions, ended: pd.DataFrame) -> Sessions:
    """The sessions with the energy that the replay gave them, where it has dispatched them."""
    keys = pd.MultiIndex.from_arrays([sessions.charger.astype(str), sessions.plug_in])
    got = ended.drop_duplicates(["charger", "plug_in"]).set_index(["charger", "plug_in"]).reindex(keys)
    kwh = np.where(got["charged_kwh"].isna(), sessions.need_kwh, got["charged_kwh"])
    return replace(sessions, need_kwh=kwh, room_kwh=kwh, cut_short=got["cut_short"].eq(True).to_numpy())


def next_day(folder: Path, settings: Settings, day: date, before: list[Settlement]) -> Settlement:
    grid, strategy = settings.market.day_grid(day), settings.bid.strategy
    with connect(folder, settings) as con:
        history, actuals = history_at_gate(con, settings, day), read_actuals(con, settings, grid)
    carry = record = None
    if before:
        history = replace(history, sessions=as_delivered(history.sessions, pd.concat(s.sessions for s in before)))
        recent = pd.concat(settled.sessions for settled in before[-RECORD_DAYS:])
        carry, record = before[-1].carry, recent[list(RECORD_COLUMNS)].groupby("charger", as_index=False).sum()
    stays = fit_stays(settings, history).forecast(PlugIns.of(actuals.sessions))
    actuals = replace(actuals, sessions=replace(actuals.sessions, stays=stays))
    plan = make_plan(strategy, forecast_day(settings, day, history).problem)
    return settle(strategy, settings.on(day), grid, plan, actuals, carry, record)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help=CASES_HELP)
    parser.add_argument("--case", choices=FIRST_DAYS, default="dk2-2019")
    parser.add_argument("--days", type=int, default=56)
    parser.add_argument("--warm-up", type=int, default=28)
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    options = parser.parse_args()
    settings, start = case_settings(options.case, options.overrides), FIRST_DAYS[options.case]
    first, last = start - options.warm_up * DAY, start + (options.days - 1) * DAY
    settled: list[Settlement] = []
    with tempfile.TemporaryDirectory() as name:
        build_project(Path(name), settings, first, last, case_files(options.cases, options.case))
        for day in days_between(first, last):
            settled.append(next_day(Path(name), settings, day, settled))
    days = pd.DataFrame(day.intervals[[*TOTAL_COLUMNS, *DRIVER_COLUMNS]].sum() for day in settled[options.warm_up :])
    estimated = 100 * days["estimated_unmet_kwh"].sum() / days["delivered_kwh"].sum()
    table = figures(days.assign(strategy=settings.bid.strategy), settings.fleet).assign(**{"estimated %": estimated})
    show(f"{options.case}, {start} to {last}", table, 2)


if __name__ == "__main__":
    main()
