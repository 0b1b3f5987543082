"""The flexibility that dispatch will really have, which is less than the recorded sessions show.

Every strategy plans on sessions whose ends are certain. So each expected session is replaced by those that give the
same freedom as dispatch will find: it cannot see the departure, and must keep within the sites' limits.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.fleet.boundaries import Boundaries, fleet_boundaries
from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.forecasts import POWER_LIMITS
from domain.guidance import Waiting
from domain.market.series import ENERGY, RESERVE_DOWN, RESERVE_SYMMETRIC, RESERVE_UP, plain
from domain.problem import Problem
from domain.scenarios import ScenarioSet
from domain.timegrid import HOUR, Floats, Ints, TimeGrid, hours_since
from optimize.model.site_shares import within_site_limits
from optimize.model.values import offerable
from optimize.model.waiting import (
    BATCH,
    LatestCharging,
    discharge_hours,
    firm_hours,
    firm_need_kwh,
    mean_lag_hours,
    spread_of,
    waiting_on,
)

# The price of unmet energy is looked for between these multiples of the prices' spread above their median,
# in so many halvings.
UNMET_SPREADS, HALVINGS = (0.25, 256.0), 7
# It is found on a sample of this many sessions.
SAMPLED_SESSIONS = 512
# How far the prices that it is found on are those of a usual day, and not the forecast.
USUAL_WEIGHT = 0.4
# As shares of the reserve's price: what a MWh earns upward by being charged, and downward by waiting for an hour.
CHARGING_EARNS, WAITING_EARNS = 0.5, 0.5
# A symmetric product also needs the car to be charging, so waiting earns only this share of that.
SYMMETRIC_SHARE = 0.5
# Only cars that still draw hold reserve: about this share of those plugged in.
LARGE_ENOUGH = 0.2
# Charging that is due in less than this share of a session's longest lag is planned apart from the rest.
SOONER_SHARE = 0.7


def as_dispatched(problem: Problem, *, with_reserve: bool) -> tuple[Problem, Waiting | None]:
    """The problem with the fleet that can be planned on, and under `learned` the terms on which its cars wait."""
    fleet, waiting = problem.fleet, None
    if problem.settings.fleet.learned and fleet.known.stays is not None:
        # From the day before, when the first of the horizon's cars arrive.
        grid = TimeGrid((problem.previous or problem.scenarios).grid.start, problem.horizon.end, problem.grid.minutes)
        unmet_price = _unmet_price(problem, grid, _waiting(problem, with_reserve, problem.usual_energy))
        waiting = replace(_waiting(problem, with_reserve), unmet_price=unmet_price)
        known, *days = (_waiting_at_most(day, problem, grid, waiting) for day in (fleet.known, *fleet.comparable))
        fleet, today = replace(fleet, known=known, comparable=tuple(days)), slice(-len(problem.horizon), None)
        waiting = replace(waiting, price=waiting.price[today], patience=waiting.patience[today])
    fleet = within_site_limits(fleet, problem)
    if fleet is problem.fleet:
        return problem, None
    before, after = (fleet_boundaries(each.expected(), problem.horizon) for each in (problem.fleet, fleet))
    draws = problem.draws and _rescaled(problem.draws, before, after)
    return replace(problem, fleet=fleet, scenarios=_rescaled(problem.scenarios, before, after), draws=draws), waiting


def _waiting(problem: Problem, with_reserve: bool, usual_day: Floats | None = None) -> Waiting:
    """At the expected prices of the day before and the horizon, or at prices between those and a usual day's."""
    rules, previous = problem.rules, problem.previous

    def expected(name: str) -> Floats:
        ahead = problem.scenarios.mean(name)
        if not previous:
            return ahead
        return np.concatenate([previous.mean(name)[: previous.grid.position(problem.grid.start)], ahead])

    price = expected(ENERGY)
    if usual_day is not None:
        price = price + USUAL_WEIGHT * (np.resize(usual_day, len(price)) - price)
    whole = fleet_boundaries(problem.fleet.expected(), problem.horizon)
    products = offerable(rules, problem.scenarios.series, LARGE_ENOUGH * whole.firm_power_kw.max())
    if not (with_reserve and products):
        return waiting_on(price)
    # A kW of headroom is sold once, to the product that pays most for it.
    best = dict.fromkeys((RESERVE_UP, RESERVE_DOWN, RESERVE_SYMMETRIC), np.zeros(len(price)))
    for product in products:
        earned = expected(product) / problem.stack.rules_of(product).power_margin
        best[plain(product)] = np.maximum(best[plain(product)], earned)
    down = np.maximum(best[RESERVE_DOWN], SYMMETRIC_SHARE * best[RESERVE_SYMMETRIC])
    return waiting_on(price - CHARGING_EARNS * best[RESERVE_UP], WAITING_EARNS * down)


def _lags(sessions: Sessions, problem: Problem, grid: TimeGrid, waiting: Waiting) -> Ints:
    """Units by sessions: how many intervals each may lag behind charging on arrival."""
    assert sessions.stays is not None
    cars, nothing = PlugIns.of(sessions), np.zeros(len(sessions))
    first = np.clip(hours_since(grid.start, cars.plug_in) // grid.step_hours, 0, len(grid))
    due_hours = cars.due_hours(problem.settings)
    needed_hours = firm_hours(cars, firm_need_kwh(cars, sessions.stays, nothing), problem.settings) * (due_hours > 0)
    spare_hours, parts = np.nan_to_num(due_hours) - needed_hours, []
    for start in range(0, len(sessions), BATCH):
        part = slice(start, start + BATCH)
        interval = first[part].astype(np.int64)
        latest = LatestCharging(
            cars[part], sessions.stays[part], grid, waiting, nothing[part] + waiting.unmet_price, interval.min()
        )
        parts.append(
            latest.delays(np.arange(len(interval)), interval, nothing[part], spare_hours[part], needed_hours[part])
        )
    return np.hstack(parts)


def _unmet_price(problem: Problem, grid: TimeGrid, waiting: Waiting) -> float:
    """The price at which the day's arrivals would use up the allowance, if each waited as long as it may.

    It hardly changes from day to day, so more is risked on days on which waiting saves more.
    """
    day = Sessions.concatenate([problem.fleet.known, *problem.fleet.comparable])
    arrives = hours_since(problem.grid.start, day.plug_in)
    # Those whose nights lie within the prices.
    rows = (
        np.flatnonzero((arrives >= -12) & (arrives < len(problem.grid) * problem.grid.step_hours))
        if problem.previous
        else np.arange(len(day))
    )
    day = day[rows[:: max(len(rows) // SAMPLED_SESSIONS, 1)]]
    usual = float(np.median(waiting.price))
    low, high = np.log(UNMET_SPREADS) + np.log(spread_of(waiting.price))
    if day.stays is None or not len(day):
        return usual + float(np.exp(high))
    step_hours, allowed = grid.step_hours, problem.settings.fleet.unmet_share
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        lag = _lags(day, problem, grid, replace(waiting, unmet_price=usual + float(np.exp(middle))))
        at_once = (np.arange(len(lag))[:, None] + 0.5) * step_hours + 0 * day.power_kw
        taken_kw, there = day.stays.wanting_at(at_once) * day.power_kw, day.stays.staying_at(at_once)
        lost = (taken_kw * (there - day.stays.staying_at(at_once + lag * step_hours))).sum() / (taken_kw * there).sum()
        low, high = (middle, high) if lost > allowed else (low, middle)
    return usual + float(np.exp(high))


def _waiting_at_most(sessions: Sessions, problem: Problem, grid: TimeGrid, waiting: Waiting) -> Sessions:
    """Each session in up to three parts: what cannot wait, what can for a while, and what can for longest.

    A part ends when dispatch would end it at last.
    """
    if sessions.stays is None or not len(sessions):
        return replace(sessions, stays=None)
    settings, step_hours, cars = problem.settings, grid.step_hours, PlugIns.of(sessions)
    lag = _lags(sessions, problem, grid, waiting) * bool(settings.fleet.unmet_share)
    hours, nothing = (
        np.maximum(sessions.target_kwh, 0) * (1 - settings.fleet.unmet_share) / cars.power_kw,
        np.zeros(len(cars)),
    )
    longest = mean_lag_hours(lag, np.maximum(hours - step_hours, 0), hours, step_hours)
    cuts = [
        np.where(sooner[-1], hours, np.minimum(sooner.sum(axis=0) * step_hours, hours))
        for sooner in (lag == 0, lag * step_hours <= SOONER_SHARE * longest)
    ]
    two_way_hours, parts = discharge_hours(cars, sessions.stays, nothing, settings), []
    for first, last, two_way in zip((nothing, *cuts), (*cuts, hours), (nothing, nothing, two_way_hours), strict=True):
        end_hours = np.maximum(last + mean_lag_hours(lag, first, last, step_hours), two_way)
        part = replace(
            sessions,
            plug_out=sessions.plug_in
            + pd.to_timedelta(np.ceil(end_hours * HOUR.total_seconds()), unit="s").as_unit("us"),
            power_kw=cars.power_kw,
            discharge_kw=cars.power_kw * (two_way > 0),
            need_kwh=(last - first) * cars.power_kw,
            room_kwh=(last - first) * cars.power_kw,
            taper_kwh=sessions.taper_kwh - first * cars.power_kw,
            stays=None,
        )
        parts.append(part[last - first + two_way > 1e-9])
    return Sessions.concatenate(parts)


def _rescaled(scenarios: ScenarioSet, before: Boundaries, after: Boundaries) -> ScenarioSet:
    """Each scenario's boundaries, changed by as much as the mean day's were."""
    drawn = scenarios.boundaries
    if drawn is None:
        return scenarios

    def ratio(new: Floats, old: Floats) -> Floats:
        return np.divide(new, old, out=np.ones_like(new), where=old > 1e-6)

    powers = {name: getattr(drawn, name) * ratio(getattr(after, name), getattr(before, name)) for name in POWER_LIMITS}
    arrived_kwh = np.diff(drawn.upper_kwh, prepend=0.0)
    upper_kwh = (arrived_kwh * ratio(*(np.diff(each.upper_kwh, prepend=0.0) for each in (after, before)))).cumsum(
        axis=1
    )
    flexible = ratio(after.upper_kwh - after.lower_kwh, before.upper_kwh - before.lower_kwh)
    lower_kwh = upper_kwh - (drawn.upper_kwh - drawn.lower_kwh) * flexible
    if not after.discharge_kw.any():
        lower_kwh = np.minimum(np.maximum.accumulate(np.maximum(lower_kwh, 0), axis=1), upper_kwh)
    return replace(scenarios, boundaries=replace(drawn, **powers, upper_kwh=upper_kwh, lower_kwh=lower_kwh))
