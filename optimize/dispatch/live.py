"""The next interval's set points in live operation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from domain.fleet.plug_ins import Connected
from domain.fleet.sessions import TAPER_POWER_SHARE, Sessions
from domain.fleet.sites import Sites
from domain.market.clearing import Awards, ReportedAward, clear
from domain.market.rules import MarketRules
from domain.market.series import DOWN, ENERGY, UP, activation_of, serves
from domain.plan import Plan
from domain.settings import Settings
from domain.timegrid import Flags, Floats, TimeGrid, hours_since
from optimize.dispatch import dispatcher_for
from optimize.dispatch.base import Commitments
from optimize.dispatch.learned import LearnedFleet, Observed
from optimize.dispatch.stages import Stages
from optimize.dispatch.step import Step, dispatch_interval, plugged_in
from optimize.dispatch.vehicles import Vehicles
from optimize.registry import strategy_named

# Under `exact`, a car of which too little is declared charges at once, and is expected to go on for this long.
UNDECLARED_HOURS = 2.0


def next_set_points(
    strategy: str,
    settings: Settings,
    grid: TimeGrid,
    plan: Plan,
    cleared: Mapping[str, Floats],
    now: pd.Timestamp,
    connected: Connected,
    activation_up: float = 0,
    activation_down: float = 0,
    past_kw: Sequence[float] = (),
    record: pd.DataFrame | None = None,
    reported: Mapping[str, ReportedAward] | None = None,
    activation: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """A row per car that plugs in before the interval that holds `now` ends, with warnings in `attrs["warnings"]`.

    `set_point_kw` is the baseline and `power_kw` the limit after activation, both while the car is plugged in.
    `past_kw` is the fleet's power in the intervals just before, for rules that measure reserve against it.
    `activation_up` and `activation_down` call on every service, but those whose own series is in `activation`.
    """
    named, fleet = strategy_named(strategy), settings.fleet
    if named.foresight:
        raise FleetbidError(f"{strategy} needs the day's actuals, so it can only be backfilled.")
    interval = grid.position(now)
    start, end = grid.starts[interval], grid.ends[interval]
    connected = connected[np.asarray(connected.cars.plug_in < end)]
    min_kw = np.full(len(connected.cars), fleet.min_charge_kw) if connected.min_kw is None else connected.min_kw
    # Dispatchers allow for rounding to one minimum, so they are told of the largest.
    rounded = fleet.model_copy(update={"min_charge_kw": float(min_kw.max(initial=fleet.min_charge_kw))})
    settings = settings.model_copy(update={"fleet": rounded})
    commitments = Commitments(settings, grid, plan, _awards(settings, grid, plan, cleared, reported))
    declared, hurried = _as_declared(connected, settings, start)
    stages = Stages.of(declared, fleet.taper and not fleet.learned)
    rows = plugged_in(stages.sessions.plug_in, stages.sessions.plug_out, start, end)
    owner = stages.owner[rows]
    if fleet.learned:
        stays = None if named.billed_at_day_ahead else connected.stays
        seen = Observed(rows, connected.charged_kwh[rows], connected.full[rows], connected.charging[rows])
        vehicles: Vehicles = LearnedFleet(commitments, connected.cars, stays, record, once=True).vehicles(
            interval, seen
        )
        vehicles = replace(vehicles, hurried=connected.unreadable[rows])
    else:
        vehicles = Vehicles.of(
            settings.market, stages.sessions, rows, stages.split(connected.charged_kwh, start), start
        )
        vehicles = replace(vehicles, charging=connected.charging[owner], hurried=hurried[owner])
    sites = Sites.of(connected.cars.site, fleet.site_limits_kw)
    shares = {UP: activation_up, DOWN: activation_down}
    calls = {activation_of(each, side): shares[side] for each in settings.market.products for side in shares}
    step = dispatch_interval(
        dispatcher_for(strategy, commitments),
        vehicles,
        None,
        sites and sites[owner],
        interval,
        np.asarray(past_kw, float),
        {**calls, **(activation or {})},
        min_kw[owner],
    )
    frame = pd.DataFrame(
        {
            "charger": connected.cars.charger if connected.written_name is None else connected.written_name,
            "interval_start": start,
            "interval_end": end,
            "set_point_kw": stages.limits(vehicles, step.limit_kw, min_kw)[1],
            "up_kw": np.bincount(owner, step.held_up_kw, len(declared)).astype(float),
            "down_kw": np.bincount(owner, step.held_down_kw, len(declared)).astype(float),
            "power_kw": stages.limits(vehicles, step.activated_limit_kw, min_kw)[1],
            "unreachable_kwh": _unreachable_kwh(declared, connected.charged_kwh, start, fleet.taper) * ~hurried,
        }
    )
    frame.attrs["warnings"] = [
        *_warnings(step, frame, settings.market),
        *_overloaded(connected, declared, hurried, settings, start),
    ]
    return frame


def _awards(
    settings: Settings,
    grid: TimeGrid,
    plan: Plan,
    cleared: Mapping[str, Floats],
    reported: Mapping[str, ReportedAward] | None,
) -> Awards:
    """Until the day's prices are in, price steps are taken to have cleared as the plan expected."""
    unknown = np.full(len(grid), np.nan)
    expected, shadow_prices = plan.guidance.expected_price, plan.guidance.shadow_prices
    if expected is None:
        expected = shadow_prices.energy if shadow_prices else unknown
    published = cleared.get(ENERGY, unknown)
    prices = {**cleared, ENERGY: np.where(np.isnan(published), expected[: len(grid)], published)}
    return clear(plan.bids, settings.market, grid, prices, reported)


def _as_declared(connected: Connected, settings: Settings, start: pd.Timestamp) -> tuple[Sessions, Flags]:
    """The sessions if every declaration were true, and which of them cannot wait for lack of one that still holds."""
    cars, charged_kwh, fleet = connected.cars, connected.charged_kwh, settings.fleet
    elapsed, due_hours = np.maximum(-hours_since(start, cars.plug_in), 0), cars.due_hours(settings)
    undeclared = np.isnan(cars.declared_kwh) | connected.unreadable
    hurried = undeclared | ~(due_hours > elapsed + 1e-9)
    need_kwh = np.where(undeclared, np.maximum(charged_kwh, 0) + UNDECLARED_HOURS * cars.power_kw, cars.declared_kwh)
    need_kwh = np.where(connected.full, np.maximum(charged_kwh, 0), need_kwh)
    # Long enough for all of the need, and for no slow last stage to begin in this interval.
    at_once_hours = np.maximum(elapsed + (need_kwh - charged_kwh) / cars.power_kw, need_kwh / cars.power_kw)
    at_once_hours = np.maximum(at_once_hours, elapsed + 1) + fleet.taper * np.abs(need_kwh) / cars.power_kw
    stay = pd.to_timedelta(np.round(np.where(hurried, at_once_hours, due_hours) * 3.6e9).astype(np.int64), unit="us")
    arrival_kwh = np.where(undeclared | connected.full, np.nan, cars.arrival_kwh)
    frame = pd.DataFrame(
        {
            "charger": cars.charger,
            "plug_in": cars.plug_in,
            "plug_out": cars.plug_in + stay,
            "energy_kwh": need_kwh,
            "power_kw": cars.power_kw,
            "battery_kwh": cars.battery_kwh,
            "arrival_kwh": arrival_kwh,
            "required_kwh": arrival_kwh + need_kwh * fleet.charge_efficiency,
        }
    )
    sessions = Sessions.from_frame(frame, fleet.model_copy(update={"knowledge": "exact"}))
    return replace(sessions, discharge_kw=sessions.discharge_kw * ~hurried), hurried


def _unreachable_kwh(sessions: Sessions, charged_kwh: Floats, start: pd.Timestamp, taper: bool) -> Floats:
    hours = np.minimum(hours_since(start, sessions.plug_out), sessions.stay_hours)
    fast_hours = np.clip((sessions.taper_kwh - charged_kwh) / sessions.power_kw, 0, hours) if taper else hours
    within_reach_kwh = sessions.power_kw * (fast_hours + (hours - fast_hours) * TAPER_POWER_SHARE)
    return np.maximum(sessions.need_kwh - charged_kwh - within_reach_kwh, 0)


def _warnings(step: Step, frame: pd.DataFrame, rules: MarketRules) -> list[str]:
    def whose(side: str) -> str:
        short = (name for name, kw in step.shortfalls.by_product.items() if kw > 1e-3 and serves(name, side))
        services = sorted({rules.service_of(name) for name in short})
        return f" The lack falls on {', '.join(services)}." if services and len(rules.sold) > 1 else ""

    warnings = [
        f"The vehicles hold {shortfall_kw:.1f} kW less {side}ward reserve than was awarded.{whose(side)}"
        for side, shortfall_kw in step.shortfalls.by_side.items()
        if shortfall_kw > 1e-3
    ]
    if late := int((frame["unreachable_kwh"] > 1e-3).sum()):
        warnings.append(f"{late} of the vehicles cannot reach their target before leaving; they charge at full power.")
    return warnings


def _overloaded(
    connected: Connected, declared: Sessions, hurried: Flags, settings: Settings, start: pd.Timestamp
) -> list[str]:
    """A warning for each site whose limit cannot carry what is declared by some departure."""
    sites = Sites.of(connected.cars.site, settings.fleet.site_limits_kw)
    if sites is None:
        return []
    hours, need_kwh = (
        hours_since(start, declared.plug_out),
        np.maximum(declared.target_kwh - connected.charged_kwh, 0) * ~hurried,
    )
    lacking_kwh = sites.before(need_kwh, np.argsort(hours, kind="stable")) + need_kwh - sites.limit_kw * hours
    worst_kwh = pd.Series(lacking_kwh).groupby(np.asarray(connected.cars.site, str)).max()
    return [
        f"The limit of site {name} leaves {kwh:.1f} kWh of its targets out of reach; the cars share the lack."
        for name, kwh in worst_kwh[worst_kwh > 1e-3].items()
    ]
