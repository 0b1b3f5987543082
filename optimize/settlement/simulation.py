"""The one settlement: a day's plan, dispatched vehicle by vehicle against what happened, and billed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.fleet.sites import Sites
from domain.market.clearing import Awards, ReportedAward, clear, filled, with_reported
from domain.market.series import ENERGY, IMBALANCE, SIDES, activation_of, serves
from domain.plan import Plan
from domain.problem import Problem, SessionForecast
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.settlement import (
    CARRY_COLUMNS,
    DETAIL_COLUMNS,
    DRIVER_COLUMNS,
    SERVICE_COLUMNS,
    TOTAL_COLUMNS,
    Actuals,
    Settlement,
)
from domain.timegrid import Floats, TimeGrid
from optimize.dispatch import dispatcher_for
from optimize.dispatch.base import Commitments
from optimize.dispatch.learned import LearnedFleet
from optimize.dispatch.stages import Stages
from optimize.registry import strategy_named
from optimize.settlement.billing import bill, reserve_bills
from optimize.settlement.carry import carried_in
from optimize.settlement.cars import Simulation

# How far past the day foresight looks: hardly a vehicle stays longer.
FORESIGHT = pd.Timedelta(days=5)


def actuals_grid(strategy: str, settings: Settings, grid: TimeGrid) -> TimeGrid:
    """The span of actuals that a day needs: itself, and with foresight the days that its vehicles may stay on."""
    return TimeGrid(grid.start, grid.end + FORESIGHT, grid.minutes) if strategy_named(strategy).foresight else grid


def foresight_problem(settings: Settings, grid: TimeGrid, actuals: Actuals, carry: pd.DataFrame | None) -> Problem:
    """The problem of someone who knows the sessions and prices to come, as far as the prices are in."""
    unknown = np.full(len(actuals.grid), np.nan)
    priced = np.flatnonzero(~np.isnan(actuals.series.get(ENERGY, unknown)))
    end = actuals.grid.ends[priced[-1]].floor("h") if len(priced) else grid.end
    horizon = TimeGrid(grid.start, max(end, grid.end), grid.minutes)
    series = {ENERGY: filled(actuals.series.get(ENERGY, unknown)[: len(horizon)])}
    for name in settings.market.series:
        if name in actuals.series and name not in (ENERGY, IMBALANCE):
            series[name] = np.nan_to_num(actuals.series[name][: len(horizon)])
    today = actuals.sessions.overlapping(grid.start, grid.end)
    return Problem(
        settings=settings,
        grid=grid,
        fleet=SessionForecast(today),
        scenarios=ScenarioSet(horizon, np.ones(1), {name: values[None, :] for name, values in series.items()}),
        charged_kwh=carried_in(today, settings, grid, carry, 0.0),
    )


def settle(
    strategy: str,
    settings: Settings,
    grid: TimeGrid,
    plan: Plan,
    actuals: Actuals,
    carry: pd.DataFrame | None,
    record: pd.DataFrame | None = None,
    *,
    keep_vehicles: bool = False,
) -> Settlement:
    """Settle the day `grid`, given the day before's carry and the chargers' record, if earlier days were settled."""
    named = strategy_named(strategy)
    at_once = named.billed_at_day_ahead
    # Once the market or the meter has spoken, even charging on arrival is billed on what was bought.
    at_day_ahead = at_once and not actuals.awards and actuals.metered_kwh is None
    series = {name: values[: len(grid)] for name, values in actuals.series.items()}
    bids, reported = ((), {}) if at_day_ahead else (plan.bids, actuals.awards)
    awards = clear(bids, settings.market, grid, series, reported)
    commitments = Commitments(settings, grid, plan, awards)
    dispatcher = dispatcher_for(strategy, commitments)
    sessions, learned = actuals.sessions.overlapping(grid.start, grid.end), None
    if at_once:
        sessions = replace(sessions, stays=None)
    if settings.fleet.learned and not named.foresight:
        learned = LearnedFleet(commitments, PlugIns.of(sessions), sessions.stays, record)
    share = 1.0 if at_once else plan.guidance.start_share or 0.0
    charged_kwh = carried_in(sessions, settings, grid, carry, share, learned=bool(learned))

    day = Simulation(dispatcher, sessions, charged_kwh, learned).run(series, keep_vehicles=keep_vehicles)
    billed = (
        day.intervals
        if actuals.metered_kwh is None
        else day.intervals.assign(metered_kwh=actuals.metered_kwh[: len(grid)])
    )
    money = bill(billed, settings, grid, awards, series.get(IMBALANCE), at_day_ahead, day.short_kw)
    intervals = day.intervals.assign(**money, interval_start=grid.starts, interval_end=grid.ends)
    staying, stages = np.asarray(sessions.plug_out > grid.end), Stages.of(sessions, settings.fleet.taper)
    carried = (sessions.charger[staying].astype(str), sessions.plug_in[staying], day.charged_kwh[staying])
    beyond_reach_kwh = stages.joined(np.maximum(stages.sessions.need_kwh - stages.sessions.target_kwh, 0))[~staying]
    return Settlement(
        intervals=intervals[["interval_start", "interval_end", *TOTAL_COLUMNS, *DETAIL_COLUMNS, *DRIVER_COLUMNS]],
        carry=pd.DataFrame(dict(zip(CARRY_COLUMNS, carried, strict=True))),
        missing=_missing(series, awards, reported, at_day_ahead),
        figures={"unreachable_kwh": float(beyond_reach_kwh.sum()), **dispatcher.figures()},
        warnings=_unreachable(beyond_reach_kwh) + _limited(settings, sessions[~staying], day.ended),
        sessions=day.ended,
        vehicles=day.vehicles,
        services=_by_service(commitments, day.short_kw, series),
    )


def _by_service(commitments: Commitments, short_kw: dict[str, Floats], series: Mapping[str, Floats]) -> pd.DataFrame:
    rules, rows = commitments.settings.market, []
    for product, amounts in reserve_bills(rules, commitments.grid, commitments.awards, short_kw).items():
        known = any(activation_of(product, side) in series for side in SIDES if serves(product, side))
        sums = {name: values.sum() for name, values in amounts.items()}
        rows.append(
            sums | {"service": rules.service_of(product), "revenue": sums["reserve_revenue"], "activation_known": known}
        )
    sums = dict.fromkeys(SERVICE_COLUMNS[1:], "sum") | {"activation_known": "any"}
    services = pd.DataFrame(rows, columns=list(SERVICE_COLUMNS)).groupby("service", as_index=False).agg(sums)
    return services[services["reserve_intervals"] > 0].reset_index(drop=True)


def _missing(
    series: dict[str, Floats], awards: Awards, reported: Mapping[str, ReportedAward], at_day_ahead: bool
) -> tuple[str, ...]:
    """The series that lack a value on which the bill depends."""
    always, unknown = np.ones(len(awards.bought_kw), bool), np.full(len(awards.bought_kw), np.nan)
    needed = {ENERGY: always} | {product: award.volume_kw > 0 for product, award in awards.reserves.items()}
    if IMBALANCE in series and not at_day_ahead:
        needed[IMBALANCE] = always
    for side in SIDES:
        for product, award in awards.reserves.items():
            if serves(product, side) and (name := activation_of(product, side)) in series:
                needed[name] = needed.get(name, ~always) | (award.volume_kw > 0)
    known = {name: with_reported(series.get(name, unknown), reported.get(name)) for name in needed}
    return tuple(name for name, when in needed.items() if (np.isnan(known[name]) & when).any())


def _unreachable(beyond_reach_kwh: Floats) -> tuple[str, ...]:
    count = int((beyond_reach_kwh > 0.01).sum())
    message = f"{count} of the day's departures asked for {beyond_reach_kwh.sum():.1f} kWh more than the stay allowed."
    return (message,) if count else ()


def _limited(settings: Settings, sessions: Sessions, ended: pd.DataFrame) -> tuple[str, ...]:
    """A warning for broken promises at limited sites. Nothing else can break one."""
    sites = Sites.of(sessions.site, settings.fleet.site_limits_kw)
    if (
        sites is None
        or sessions.site is None
        or not (broken := ended["promise_broken"].to_numpy() & (sites.number > 0)).any()
    ):
        return ()
    names = ", ".join(sorted(set(sessions.site[broken].astype(str))))
    return (
        f"The site limit of {names} left {broken.sum()} of the day's departures "
        f"{ended['unmet_kwh'][broken].sum():.1f} kWh short, shared among the cars with the least slack.",
    )
