"""How well the stay model forecasts, what that is worth to a simple policy, and how long it takes.

python -m benchmarks.stays FOLDER [--only accuracy|speed]

FOLDER holds the cases dk2-2019, caltech-2024, dk2-2025 and ercot-2024, each with sessions.parquet and, but for
caltech-2024, prices.parquet. The reference is each charger's own sessions of about the same time of day, shrunk toward
the fleet's.
"""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import typer
from threadpoolctl import threadpool_limits

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.fleet.stays import NEED_EDGES, STAY_EDGES, Chances, StayForecast
from domain.forecasts import SCORE_COLUMNS
from domain.history import History
from domain.market.series import ENERGY
from domain.settings import Settings
from domain.settings.loading import market_settings
from domain.timegrid import DAY, Flags, Floats, TimeGrid, hours_since
from flows.planning.history import history_at_gate
from forecast.fleet.stays import fit_stays, held_out_stays
from forecast.scores import stay_scores
from warehouse.db.connection import connect
from warehouse.ingest.load import ingest
from warehouse.read.history import read_actuals

# Each case's prices, and the first of its 56 days.
CASES = {
    "dk2-2019": ("dk2-2019", date(2019, 12, 2)),
    "caltech-2024": ("ercot-2024", date(2024, 10, 7)),
    "dk2-2025": ("dk2-2025", date(2025, 10, 6)),
    "ercot-2024": ("ercot-2024", date(2024, 10, 7)),
}
DAYS = 56
SMALL_HAZARD = 0.01
REFERENCE_PRIOR_SESSIONS, REFERENCE_REACH_HOURS = 5, 1.5
# The policy plans half hours from plug-in. Its values of energy are so many deviations above the mean price.
PLANNED_STEPS, VALUES, UNMET_SHARE = 72, np.geomspace(0.5, 64, 15), 0.01


def ingested(project: Path, folder: Path, case: str) -> Settings:
    prices = CASES[case][0]
    settings = market_settings(prices.partition("-")[0], ["fleet.knowledge=learned"])
    ingest(project, settings, [folder / prices / "prices.parquet", folder / case / "sessions.parquet"])
    return settings


def reference_forecast(settings: Settings, past: Sessions, cars: PlugIns) -> StayForecast:
    def clock(instants: pd.DatetimeIndex) -> Floats:
        local = instants.tz_convert(settings.fleet_timezone)
        return np.asarray(local.hour + local.minute / 60)

    def likeness(hours: Floats, others: Floats) -> Floats:
        apart = (hours[:, None] - others + 12) % 24 - 12
        return np.asarray(np.exp(-0.5 * (apart / REFERENCE_REACH_HOURS) ** 2) + 1e-6)

    then, now, (owner, names) = clock(past.plug_in), clock(cars.plug_in), pd.factorize(past.charger)
    own, curves = names.get_indexer(cars.charger)[:, None] == owner, []
    for hours, edges, timed in ((past.stay_hours, STAY_EDGES, 1), (past.need_kwh / past.power_kw, NEED_EDGES, 0)):
        beyond, alike = hours[:, None] > edges, likeness(np.arange(24.0) * timed, then * timed)
        fleet = (alike @ beyond / alike.sum(axis=1)[:, None])[now.round().astype(int) % 24]
        chances = REFERENCE_PRIOR_SESSIONS * fleet
        for row, sessions in enumerate(map(np.flatnonzero, own)):
            chances[row] += likeness(now[row : row + 1] * timed, then[sessions] * timed)[0] @ beyond[sessions]
        curves.append((0.99 * chances / chances[:, :1] + 0.01 * np.exp(-edges / 12)).astype(np.float32))
    return StayForecast(*curves)


def steps_at_risk(chances: Chances, edges: Floats, hours: Floats) -> tuple[Floats, Flags]:
    """For every step that a session began: the forecast chance that it ends in it, and whether it did."""
    last = np.maximum(np.searchsorted(edges, hours - 1e-9) - 1, 0)[:, None]
    step = np.arange(len(edges) - 1)
    hazard = 1 - chances[:, 1:].astype(float) / chances[:, :-1]
    return hazard[step <= last].clip(1e-9, 1 - 1e-9), (step == last)[step <= last]


def share_of_saving(sessions: Sessions, stays: StayForecast, prices: Floats) -> float:
    """What a dynamic program on the forecasts keeps of the saving with foresight, at `UNMET_SHARE` or less."""
    cars, kw = np.arange(len(sessions)), sessions.power_kw
    there = np.clip(2 * sessions.stay_hours[:, None] - np.arange(PLANNED_STEPS), 0, 1)
    need = np.minimum(2 * sessions.need_kwh / kw, 2 * sessions.stay_hours)

    def outcome(offered: Floats, paid: Floats) -> tuple[float, float]:
        taken = np.clip(need[:, None] - (offered.cumsum(axis=1) - offered), 0, offered)
        return (taken * paid).sum(axis=1) @ kw / (taken.sum(axis=1) @ kw), 1 - taken.sum(axis=1) @ kw / (need @ kw)

    staying = (stays.staying[:, 1:] + stays.staying[:, :-1]) / 2
    takes = ((stays.wanting[:, 1:] + stays.wanting[:, :-1]) / 2).reshape(len(cars), -1, 2).mean(axis=2).T
    outcomes = []
    for deviations in VALUES:
        value = prices.mean(axis=1) + deviations * prices.std(axis=1).mean()
        worth = np.zeros((len(takes) + 1, len(cars)))
        charges = np.ones((PLANNED_STEPS, *worth.shape), bool)
        for step in reversed(range(PLANNED_STEPS)):
            charging = staying[:, step] * (value - prices[:, step]) * takes + worth[1:]
            charges[step, :-1], worth[:-1] = charging >= worth[:-1], np.maximum(charging, worth[:-1])
        chosen, count = np.zeros(there.shape), np.zeros(len(cars), int)
        for step in range(PLANNED_STEPS):
            chosen[:, step] = on = charges[step, np.minimum(count, len(takes)), cars]
            count += on
        outcomes.append(outcome(chosen * there, prices))
    costs, unmet = np.array(outcomes[::-1]).T
    cheapest = cars[:, None], prices.argsort(axis=1, kind="stable")
    arrival, foresight = outcome(there, prices)[0], outcome(there[cheapest], prices[cheapest])[0]
    return float((arrival - np.interp(UNMET_SHARE, unmet, costs)) / (arrival - foresight))


def measure_accuracy(folder: Path, case: str) -> None:
    days, references, prices, scores = [], [], [], []
    with tempfile.TemporaryDirectory() as project:
        settings = ingested(Path(project), folder, case)
        with connect(Path(project), settings) as con:
            for day in pd.date_range(CASES[case][1], periods=DAYS).date:
                grid, history = settings.market.day_grid(day), history_at_gate(con, settings, day)
                actuals = read_actuals(con, settings, TimeGrid(grid.start, grid.end + 2 * DAY, 30))
                arrived = actuals.sessions.plug_in
                begun = actuals.sessions[(arrived >= grid.start) & (arrived < grid.end)]
                cars, past = PlugIns.of(begun), history.sessions
                days.append(replace(begun, stays=fit_stays(settings, history).forecast(cars)))
                references.append(reference_forecast(settings, past[past.plug_out <= history.as_of], cars))
                scores += stay_scores(days[-1], grid, past)
                first = np.rint(2 * hours_since(grid.start, begun.plug_in)).astype(int)
                energy = pd.Series(actuals.series[ENERGY]).ffill().to_numpy()
                prices.append(energy[first[:, None] + np.arange(PLANNED_STEPS)])
    sessions, rows = Sessions.concatenate(days), {}
    for name, stays in (("model", sessions.stays), ("reference", StayForecast.concatenate(references))):
        assert stays is not None
        leaving = steps_at_risk(stays.staying, STAY_EDGES, sessions.stay_hours)
        filling = steps_at_risk(stays.wanting, NEED_EDGES, sessions.need_kwh / PlugIns.of(sessions).power_kw)
        small = leaving[0] < SMALL_HAZARD
        rows[name] = {
            f"log loss of {of}": -np.log(np.where(ended, hazard, 1 - hazard)).sum() / len(sessions)
            for of, (hazard, ended) in (("departure", leaving), ("need", filling))
        } | {
            "departures at small hazards / forecast": leaving[1][small].sum() / leaving[0][small].sum(),
            "share of the saving": share_of_saving(sessions, stays, np.vstack(prices)),
        }
    table = pd.DataFrame(scores, columns=list(SCORE_COLUMNS)).set_index("series")
    totals = table.mul(table["intervals"], axis=0).groupby("series").sum()
    means = totals.div(table.groupby("series")["intervals"].sum(), axis=0).drop(columns="intervals")
    print(f"\n{case}, {len(sessions):,} sessions\n{pd.DataFrame(rows).round(3)}\n{means.round(3)}", flush=True)


def measure_speed(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as project:
        settings = ingested(Path(project), folder, "dk2-2025")
        with connect(Path(project), settings) as con:
            history = history_at_gate(con, settings, CASES["dk2-2025"][1])
    fit_stays(settings, replace(history, sessions=history.sessions[:999]))  # the first call pays for imports

    def timed(what: str, work: Callable[..., object], *given: object) -> None:
        began = time.process_time()
        work(*given)
        print(f"{what}: {time.process_time() - began:.2f} CPU s", flush=True)

    def copied(copies: int) -> History:
        rows, copy = np.divmod(np.arange(copies * len(history.sessions)), copies)
        sessions = history.sessions[rows]
        names = sessions.charger.astype("str") + copy.astype(str)
        return replace(history, sessions=replace(sessions, charger=names), open=None)

    for copies in (1, 10):
        larger = copied(copies)
        cars = PlugIns.of(larger.sessions)
        timed(f"Fit on {len(cars):,} sessions", fit_stays, settings, larger)
        timed("Held-out forecasts for 7,000 of them", held_out_stays, settings, larger, cars[-7000:])
    model = fit_stays(settings, larger)
    timed("Forecasts for 100,000 cars", model.forecast, cars[:100_000])
    declaring = replace(cars, declared_hours=larger.sessions.stay_hours, declared_kwh=larger.sessions.need_kwh)
    timed("The same, all with declarations", model.forecast, declaring[:100_000])


def main(folder: Path, only: Literal["accuracy", "speed"] | None = None) -> None:
    with threadpool_limits(1):
        if only != "accuracy":
            measure_speed(folder)
        if only != "speed":
            for case in CASES:
                measure_accuracy(folder, case)


if __name__ == "__main__":
    typer.run(main)
