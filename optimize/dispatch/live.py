"""The next interval's set points in live operation."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from domain.fleet.sessions import Sessions
from domain.market.clearing import clear
from domain.market.series import ENERGY
from domain.plan import Plan
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid, hours_since
from optimize.dispatch import dispatcher_for
from optimize.dispatch.base import Commitments
from optimize.dispatch.stages import Stages
from optimize.dispatch.step import dispatch_interval
from optimize.registry import strategy_named


def next_set_points(
    strategy: str,
    settings: Settings,
    grid: TimeGrid,
    plan: Plan,
    cleared: Mapping[str, Floats],
    now: pd.Timestamp,
    vehicles: Sessions,
    charged_kwh: Floats,
    activation_up: float = 0,
    activation_down: float = 0,
    past_kw: Sequence[float] = (),
) -> pd.DataFrame:
    """A row per vehicle for the interval of `grid` that holds `now`, with warnings in `attrs["warnings"]`.

    `set_point_kw` is the baseline and `power_kw` the power after activation, both while the vehicle is plugged in.
    `past_kw` is the fleet's power in the intervals just before, for rules that measure reserve against it.
    """
    if strategy_named(strategy).foresight:
        raise FleetbidError(f"{strategy} needs the day's actuals, so it can only be backfilled.")
    interval = grid.position(now)
    start, end = grid.starts[interval], grid.ends[interval]
    present = (vehicles.plug_in < end) & (vehicles.plug_out > start)
    vehicles, charged_kwh = vehicles[present], charged_kwh[present]
    # Until the day's prices are in, price steps are taken to have cleared as the plan expected.
    unknown = np.full(len(grid), np.nan)
    expected, shadow_prices = plan.guidance.expected_price, plan.guidance.shadow_prices
    if expected is None:
        expected = shadow_prices.energy if shadow_prices else unknown
    published = cleared.get(ENERGY, unknown)
    prices = {**cleared, ENERGY: np.where(np.isnan(published), expected[: len(grid)], published)}
    awards = clear(plan.bids, settings.market, grid, prices)
    dispatcher = dispatcher_for(strategy, Commitments(settings, grid, plan, awards))
    stages = Stages.of(vehicles, settings.fleet.taper)
    step = dispatch_interval(
        dispatcher,
        stages.sessions,
        stages.split(charged_kwh, start),
        interval,
        np.asarray(past_kw, float),
        activation_up,
        activation_down,
    )

    def by_vehicle(values: Floats) -> Floats:
        return np.bincount(stages.owner[step.vehicles.rows], values, len(vehicles)).astype(float)

    connected_share = vehicles.connected_hours(TimeGrid(start, end, grid.minutes))[:, 0] / grid.step_hours
    hours_left = np.minimum(hours_since(start, vehicles.plug_out), vehicles.stay_hours)
    frame = pd.DataFrame(
        {
            "charger": vehicles.charger,
            "interval_start": start,
            "interval_end": end,
            "set_point_kw": by_vehicle(step.set_point_kw) / connected_share,
            "up_kw": by_vehicle(step.vehicles.held_up_kw(step.set_point_kw)),
            "down_kw": by_vehicle(step.vehicles.held_down_kw(step.set_point_kw)),
            "power_kw": by_vehicle(step.power_kw) / connected_share,
            "unreachable_kwh": np.maximum(vehicles.need_kwh - charged_kwh - vehicles.power_kw * hours_left, 0),
        }
    )
    warnings = [
        f"The vehicles hold {shortfall_kw:.1f} kW less {side} reserve than was awarded."
        for side, shortfall_kw in (("upward", step.shortfall_up_kw), ("downward", step.shortfall_down_kw))
        if shortfall_kw > 1e-3
    ]
    if late := int((frame["unreachable_kwh"] > 1e-3).sum()):
        warnings.append(f"{late} of the vehicles cannot reach their target before leaving; they charge at full power.")
    frame.attrs["warnings"] = warnings
    return frame
