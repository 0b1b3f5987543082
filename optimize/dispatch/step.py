"""One interval of dispatch: set points first, then the answer to activation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.fleet.sites import Sites
from domain.market.series import KW_PER_MW
from domain.timegrid import Floats, Ints, utc_array
from optimize.dispatch.activation import answered, baseline_kw
from optimize.dispatch.base import Dispatcher, Situation
from optimize.dispatch.chargers import after_arrivals, behind_others, held_within_sites, set_points_for, within_sites
from optimize.dispatch.vehicles import Vehicles


@dataclass(frozen=True)
class Step:
    """A limit holds while the vehicle is plugged in. A power is the mean that it draws over the whole interval."""

    limit_kw: Floats
    activated_limit_kw: Floats
    baseline_kw: Floats
    power_kw: Floats
    held_up_kw: Floats
    held_down_kw: Floats
    fleet_up_kw: float
    """What the fleet holds, from the baseline that the rules name."""
    fleet_down_kw: float
    shortfall_up_kw: float
    shortfall_down_kw: float


def plugged_in(plug_in: pd.DatetimeIndex, plug_out: pd.DatetimeIndex, start: pd.Timestamp, end: pd.Timestamp) -> Ints:
    """The sessions that touch an interval: those there as it begins, then the others as they arrive."""
    arrive, depart = utc_array(plug_in), utc_array(plug_out)
    here = np.flatnonzero((arrive <= start.to_datetime64()) & (depart > start.to_datetime64()))
    joining = np.flatnonzero((arrive > start.to_datetime64()) & (arrive < end.to_datetime64()))
    return np.concatenate([here, joining[np.argsort(arrive[joining], kind="stable")]])


def dispatch_interval(
    dispatcher: Dispatcher,
    seen: Vehicles,
    cars: Vehicles | None,
    sites: Sites | None,
    interval: int,
    past_kw: Floats,
    activation: tuple[float, float],
) -> Step:
    """Dispatch vehicles in the order of `plugged_in`. The set points rest on `seen`; `cars` only draw and hold.

    Live, there are no true `cars`, and what is expected of them stands in.

    The dispatcher sees the vehicles that are there as the interval begins, and sees them before activation, up then
    down, is revealed. Neither it nor activation can take a vehicle outside its limits or off the way to a promise.
    """
    settings, awards = dispatcher.commitments.settings, dispatcher.commitments.awards
    cars = seen if cars is None else cars
    rules, min_kw = settings.market, settings.fleet.min_charge_kw
    count = int((seen.arrives_in_hours == 0).sum())
    here, later = slice(0, count), slice(count, None)
    present = within_sites(seen[here], sites and sites[here], min_kw)
    situation = Situation(interval, present, past_kw)

    limit_kw = np.zeros(len(seen))

    def used_kw(part: slice) -> Floats:
        return sites.total(np.maximum(limit_kw, 0))[part] if sites else limit_kw[part]

    wanted_kw = np.clip(dispatcher.set_points(situation), present.least_kw, present.most_kw)
    limit_kw[here] = set_points_for(present, wanted_kw, present.least_kw, min_kw)
    expected_kw = present.drawn_at(limit_kw[here])
    arriving = behind_others(seen[later], sites and sites[later], used_kw(later), min_kw)
    wanted_kw = dispatcher.on_arrival(interval, arriving, awards.bought_kw[interval] - expected_kw.sum())
    wanted_kw = np.clip(wanted_kw, arriving.least_kw, arriving.most_kw)
    limit_kw[later] = set_points_for(arriving, wanted_kw, arriving.least_kw, min_kw, pooled=False)

    def called_kw(award_kw: float, share: float) -> float:
        return share * (rules.fixed_activation_mw * KW_PER_MW if rules.fixed_activation_mw and award_kw else award_kw)

    up_kw, down_kw = awards.up_kw[interval], awards.down_kw[interval]
    called_up, called_down = called_kw(up_kw, activation[0]), called_kw(down_kw, activation[1])
    change_kw, after_kw = called_down - called_up, limit_kw.copy()
    if situation.baseline_kw is not None and (called_up or called_down):
        change_kw += situation.baseline_kw - expected_kw.sum()
    if change_kw and count:
        wished_kw = dispatcher.activated(situation, expected_kw, change_kw)
        present = after_arrivals(present, sites and sites[here], limit_kw[here], used_kw(here), min_kw)
        after_kw[here] = answered(
            present, present if cars is seen else cars[here], limit_kw[here], wished_kw, change_kw, min_kw
        )

    drawn_kw, power_kw = cars.drawn_at(limit_kw), cars.drawn_at(after_kw)
    without_kw = baseline_kw(seen, cars, limit_kw, after_kw)
    # Whole cars move, so the answer can exceed the call. Only what it lacks counts against the award.
    unanswered_kw = np.sign(change_kw) * max(np.sign(change_kw) * (change_kw - (power_kw - without_kw).sum()), 0)
    held_up_kw, held_down_kw = held_within_sites(cars, drawn_kw, sites)
    above_kw = 0.0 if situation.baseline_kw is None else drawn_kw[here].sum() - situation.baseline_kw
    fleet_up_kw, fleet_down_kw = max(held_up_kw.sum() - above_kw, 0.0), max(held_down_kw.sum() + above_kw, 0.0)
    return Step(
        limit_kw=limit_kw,
        activated_limit_kw=after_kw,
        baseline_kw=without_kw,
        power_kw=power_kw,
        held_up_kw=held_up_kw,
        held_down_kw=held_down_kw,
        fleet_up_kw=float(fleet_up_kw),
        fleet_down_kw=float(fleet_down_kw),
        shortfall_up_kw=float(np.clip(max(up_kw - fleet_up_kw, -unanswered_kw), 0, up_kw)),
        shortfall_down_kw=float(np.clip(max(down_kw - fleet_down_kw, unanswered_kw), 0, down_kw)),
    )
