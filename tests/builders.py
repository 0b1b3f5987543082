"""Small sessions, problems and plans, with times given in hours from the start of an ERCOT day."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import Connected, PlugIns
from domain.fleet.sessions import Sessions
from domain.market.bids import Bid
from domain.plan import Plan, SolverStatus
from domain.problem import Problem, SessionForecast
from domain.scenarios import ScenarioSet
from domain.settings import market_settings
from domain.settlement import Actuals
from domain.timegrid import TimeGrid
from optimize.model.guidance import look_ahead_guidance
from optimize.model.values import expected_values

DAY = date(2024, 6, 12)
START = pd.Timestamp("2024-06-12 05:00", tz="UTC")


def settings_for(*overrides, market="ercot"):
    return market_settings(market, overrides).on(DAY)


def at(hours):
    return START + pd.to_timedelta(np.round(np.asarray(hours, float) * 3600), unit="s")


def grid_of(hours, minutes=60, start=0):
    return TimeGrid(at(start), at(start + hours), minutes)


def sessions_of(settings, *rows, **columns):
    """Each row is (plug-in hour, plug-out hour, kWh, kW)."""
    arrive, depart, energy, power = np.array(rows, float).reshape(-1, 4).T
    frame = pd.DataFrame({"plug_in": at(arrive), "plug_out": at(depart), "energy_kwh": energy, "power_kw": power})
    return Sessions.from_frame(frame.assign(**{"charger": [f"c{i}" for i in frame.index]} | columns), settings.fleet)


def random_sessions(settings, random, count, hours):
    """Stays off the grid and across both of its ends, some too short for their energy, some given by battery."""
    arrive = random.uniform(-4, hours, count)
    rows = np.column_stack(
        [
            arrive,
            arrive + random.uniform(0.1, 10, count),
            random.uniform(1, 30, count),
            random.choice([3.7, 7, 11], count),
        ]
    )
    by_battery = np.where(random.random(count) < 0.3, 1, np.nan)
    return sessions_of(
        settings,
        *rows,
        battery_kwh=60.0,
        arrival_kwh=by_battery * random.uniform(5, 50, count),
        required_kwh=by_battery * random.uniform(20, 60, count),
    )


def problem_of(settings, grid, sessions, probability=(1.0,), boundaries=None, **series):
    series = {name: np.broadcast_to(np.array(v, float), (len(probability), len(grid))) for name, v in series.items()}
    return Problem(
        settings, grid, SessionForecast(sessions), ScenarioSet(grid, np.array(probability), series, boundaries)
    )


def actuals_of(grid, sessions, **series):
    return Actuals(grid, {name: np.broadcast_to(np.array(v, float), len(grid)) for name, v in series.items()}, sessions)


def plan_of(grid, bought_kw, *reserve):
    """A purchase at any price, and reserve bids as (interval, product, kW, price)."""
    bought_kw = np.broadcast_to(np.array(bought_kw, float), len(grid))
    bids = [Bid(grid.starts[t], grid.ends[t], "energy", kw / 1000) for t, kw in enumerate(bought_kw)]
    bids += [Bid(grid.starts[t], grid.ends[t], product, kw / 1000, price) for t, product, kw, price in reserve]
    return Plan(tuple(bids), grid, bought_kw.copy(), 0.0, SolverStatus.FEASIBLE)


def looking_ahead(plan, settings, expected, price=30.0, **told):
    """The plan with the guidance that lets dispatch look ahead, to the `expected` sessions."""
    problem, flat = problem_of(settings, plan.grid, expected, energy=price), np.ones(len(plan.grid))
    guidance = look_ahead_guidance(problem, expected, 0.9 * flat)
    guidance = replace(guidance, look_ahead=replace(guidance.look_ahead, **told), remaining_kwh=0 * flat)
    return replace(plan, guidance=replace(guidance, shadow_prices=expected_values(problem.scenarios, plan.grid)))


def connected_of(sessions, charged_kwh):
    """The sessions as live dispatch is told of them, if every driver declares the truth."""
    by_battery = np.where(sessions.room_kwh != sessions.need_kwh, sessions.arrival_kwh, np.nan)
    cars = replace(
        PlugIns.of(sessions), declared_hours=sessions.stay_hours, declared_kwh=sessions.need_kwh, arrival_kwh=by_battery
    )
    return Connected(cars, charged_kwh, *np.zeros((3, len(sessions)), bool))
