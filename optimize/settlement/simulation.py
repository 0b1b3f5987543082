"""The one settlement: a day's plan, dispatched vehicle by vehicle against what happened, and billed."""

import numpy as np
import pandas as pd

from domain.fleet.sessions import Sessions
from domain.market.clearing import Awards, clear, filled
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, ENERGY, IMBALANCE
from domain.plan import Plan
from domain.problem import Problem, SessionForecast
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.settlement import CARRY_COLUMNS, DETAIL_COLUMNS, TOTAL_COLUMNS, Actuals, Settlement
from domain.timegrid import Floats, TimeGrid
from optimize.dispatch import dispatcher_for
from optimize.dispatch.base import Commitments, Dispatcher
from optimize.dispatch.stages import Stages
from optimize.dispatch.step import dispatch_interval
from optimize.registry import strategy_named
from optimize.settlement.billing import bill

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
    for name in (*settings.market.reserves, ACTIVATION_UP, ACTIVATION_DOWN):
        if name in actuals.series:
            series[name] = np.nan_to_num(actuals.series[name][: len(horizon)])
    # A purchase is flat, so it can only make room for the mean activation of its interval. Batteries take the rest.
    coarse = horizon.at(settings.market.energy_minutes)
    for name in series.keys() & {ACTIVATION_UP, ACTIVATION_DOWN}:
        series[name] = coarse.convert(horizon.convert(series[name], coarse), horizon)
    today = actuals.sessions.overlapping(grid.start, grid.end)
    return Problem(
        settings=settings,
        grid=grid,
        fleet=SessionForecast(today),
        scenarios=ScenarioSet(horizon, np.ones(1), {name: values[None, :] for name, values in series.items()}),
        charged_kwh=_carried_in(today, settings, grid, carry, 0.0),
    )


def settle(
    strategy: str, settings: Settings, grid: TimeGrid, plan: Plan, actuals: Actuals, carry: pd.DataFrame | None
) -> Settlement:
    """Settle the day `grid`, given the day before's carry if it was settled."""
    at_day_ahead = strategy_named(strategy).billed_at_day_ahead
    series = {name: values[: len(grid)] for name, values in actuals.series.items()}
    awards = clear(() if at_day_ahead else plan.bids, settings.market, grid, series)
    dispatcher = dispatcher_for(strategy, Commitments(settings, grid, plan, awards))
    sessions = actuals.sessions.overlapping(grid.start, grid.end)
    share = 1.0 if at_day_ahead else plan.guidance.start_share or 0.0
    stages = Stages.of(sessions, settings.fleet.taper)
    charged_kwh = stages.split(_carried_in(sessions, settings, grid, carry, share), grid.start)

    intervals = _simulate(dispatcher, stages.sessions, charged_kwh, series)
    intervals = intervals.assign(**bill(intervals, settings, grid, awards, series.get(IMBALANCE), at_day_ahead))
    intervals = intervals.assign(interval_start=grid.starts, interval_end=grid.ends)
    staying = np.asarray(sessions.plug_out > grid.end)
    carried = (sessions.charger[staying].astype(str), sessions.plug_in[staying], stages.joined(charged_kwh)[staying])
    beyond_reach_kwh = stages.joined(np.maximum(stages.sessions.need_kwh - stages.sessions.target_kwh, 0))[~staying]
    return Settlement(
        intervals=intervals[["interval_start", "interval_end", *TOTAL_COLUMNS, *DETAIL_COLUMNS]],
        carry=pd.DataFrame(dict(zip(CARRY_COLUMNS, carried, strict=True))),
        missing=_missing(series, awards, at_day_ahead),
        figures={"unreachable_kwh": float(beyond_reach_kwh.sum()), **dispatcher.figures()},
        warnings=_unreachable(beyond_reach_kwh),
    )


def _carried_in(
    sessions: Sessions, settings: Settings, grid: TimeGrid, carry: pd.DataFrame | None, share: float
) -> Floats:
    """Energy taken before the day. A vehicle with no record stands at `share` of the way to its most."""
    stages = Stages.of(sessions, settings.fleet.taper)
    least, most = stages.sessions.energy_range_kwh(grid.start)
    assumed = stages.joined(least + share * (np.clip(stages.sessions.target_kwh, least, most) - least))
    if carry is None or carry.empty:
        return assumed

    def keys(charger: pd.Index, plug_in: pd.DatetimeIndex) -> pd.MultiIndex:
        # Two sockets under one name can start in the same instant.
        frame = pd.DataFrame({"charger": np.asarray(charger, str), "plug_in": plug_in.tz_convert("UTC").as_unit("us")})
        return pd.MultiIndex.from_frame(frame.assign(repeat=frame.groupby(["charger", "plug_in"]).cumcount()))

    recorded = pd.Series(carry["charged_kwh"].to_numpy(), keys(carry["charger"], pd.DatetimeIndex(carry["plug_in"])))
    found = recorded.reindex(keys(sessions.charger, sessions.plug_in)).to_numpy()
    return np.where(np.isnan(found), assumed, np.minimum(found, sessions.room_kwh))


def _simulate(
    dispatcher: Dispatcher, sessions: Sessions, charged_kwh: Floats, series: dict[str, Floats]
) -> pd.DataFrame:
    """The day's physical quantities per interval. `charged_kwh` is brought forward to the day's end."""
    grid, awards = dispatcher.commitments.grid, dispatcher.commitments.awards
    up, down = (np.nan_to_num(series.get(name, np.zeros(len(grid)))) for name in (ACTIVATION_UP, ACTIVATION_DOWN))
    metered_kw, rows = np.zeros(len(grid)), []
    for now in range(len(grid)):
        step = dispatch_interval(dispatcher, sessions, charged_kwh, now, metered_kw[:now], up[now], down[now])
        vehicles, metered_kw[now] = step.vehicles, step.power_kw.sum()
        charged_kwh[vehicles.rows] = after_kwh = vehicles.charged_after(step.power_kw)
        leaving = vehicles.leaves_in_hours <= grid.step_hours + 1e-9
        rows.append(
            {
                "set_point_kw": step.set_point_kw.sum(),
                "metered_kwh": metered_kw[now] * grid.step_hours,
                "activated_kwh": (step.power_kw - step.set_point_kw).sum() * grid.step_hours,
                "delivered_kwh": (after_kwh - vehicles.charged_kwh).sum(),
                "discharged_kwh": np.maximum(-step.power_kw, 0).sum() * grid.step_hours,
                "unmet_kwh": np.maximum(np.round(vehicles.target_kwh - after_kwh, 6), 0)[leaving].sum(),
                "connected_kw": vehicles.power_kw @ vehicles.connected_share,
                "held_up_kw": step.held_up_kw,
                "held_down_kw": step.held_down_kw,
                "shortfall_up_kw": step.shortfall_up_kw,
                "shortfall_down_kw": step.shortfall_down_kw,
            }
        )
    return pd.DataFrame(rows, dtype=float).assign(awarded_up_kw=awards.up_kw, awarded_down_kw=awards.down_kw)


def _missing(series: dict[str, Floats], awards: Awards, at_day_ahead: bool) -> tuple[str, ...]:
    """The series that lack a value on which the bill depends."""
    always = np.ones(len(awards.bought_kw), bool)
    needed = {ENERGY: always} | {product: award.volume_kw > 0 for product, award in awards.reserves.items()}
    optional = {
        IMBALANCE: always & (not at_day_ahead),
        ACTIVATION_UP: awards.up_kw > 0,
        ACTIVATION_DOWN: awards.down_kw > 0,
    }
    needed |= {name: when for name, when in optional.items() if name in series}
    return tuple(name for name, when in needed.items() if (np.isnan(series.get(name, np.nan)) & when).any())


def _unreachable(beyond_reach_kwh: Floats) -> tuple[str, ...]:
    count = int((beyond_reach_kwh > 0.01).sum())
    message = f"{count} of the day's departures asked for {beyond_reach_kwh.sum():.1f} kWh more than the stay allowed."
    return (message,) if count else ()
