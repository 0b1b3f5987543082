"""One interval of dispatch: set points first, then the answer to activation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.fleet.sites import Sites
from domain.market.series import DOWN, KW_PER_MW, SIDES, UP, activation_of, serves
from domain.timegrid import Floats, Ints, utc_array
from optimize.dispatch.activation import answered, baseline_kw
from optimize.dispatch.base import Commitments, Dispatcher, Situation
from optimize.dispatch.chargers import after_arrivals, behind_others, held_within_sites, set_points_for, within_sites
from optimize.dispatch.shortfalls import Shortfalls, shortfalls_kw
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
    shortfalls: Shortfalls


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
    activation: Mapping[str, float],
    min_kw: Floats | None = None,
) -> Step:
    """Dispatch vehicles in the order of `plugged_in`. The set points rest on `seen`; `cars` only draw and hold.

    Live, there are no true `cars`, and what is expected of them stands in.

    The dispatcher sees the vehicles that are there as the interval begins, and sees them before `activation`, the
    value of each such series, is revealed. Neither it nor activation can take a vehicle outside its limits or off the
    way to a promise. `min_kw` is each vehicle's lowest set point above zero, where that is not the fleet's.
    """
    commitments, awards = dispatcher.commitments, dispatcher.commitments.awards
    cars = seen if cars is None else cars
    min_kw = np.full(len(seen), commitments.settings.fleet.min_charge_kw) if min_kw is None else min_kw
    count = int((seen.arrives_in_hours == 0).sum())
    here, later = slice(0, count), slice(count, None)
    present = within_sites(seen[here], sites and sites[here], min_kw[here])
    situation = Situation(interval, present, past_kw)

    limit_kw = np.zeros(len(seen))

    def used_kw(part: slice) -> Floats:
        return sites.total(np.maximum(limit_kw, 0))[part] if sites else limit_kw[part]

    wanted_kw = np.clip(dispatcher.set_points(situation), present.least_kw, present.most_kw)
    limit_kw[here] = set_points_for(present, wanted_kw, present.least_kw, min_kw[here])
    expected_kw = present.drawn_at(limit_kw[here])
    arriving = behind_others(seen[later], sites and sites[later], used_kw(later), min_kw[later])
    wanted_kw = dispatcher.on_arrival(interval, arriving, awards.bought_kw[interval] - expected_kw.sum())
    wanted_kw = np.clip(wanted_kw, arriving.least_kw, arriving.most_kw)
    limit_kw[later] = set_points_for(arriving, wanted_kw, arriving.least_kw, min_kw[later], pooled=False)

    called = {side: _called_kw(commitments, interval, activation, side) for side in SIDES}
    change_kw, after_kw = sum(called[DOWN].values()) - sum(called[UP].values()), limit_kw.copy()
    if situation.baseline_kw is not None and any(called.values()):
        change_kw += situation.baseline_kw - expected_kw.sum()
    if change_kw and count:
        wished_kw = dispatcher.activated(situation, expected_kw, change_kw)
        present = after_arrivals(present, sites and sites[here], limit_kw[here], used_kw(here), min_kw[here])
        after_kw[here] = answered(
            present, present if cars is seen else cars[here], limit_kw[here], wished_kw, change_kw, min_kw[here]
        )

    drawn_kw, power_kw = cars.drawn_at(limit_kw), cars.drawn_at(after_kw)
    without_kw = baseline_kw(seen, cars, limit_kw, after_kw)
    # Whole cars move, so the answer can exceed the call. Only what it lacks counts against the award.
    unanswered_kw = np.sign(change_kw) * max(np.sign(change_kw) * (change_kw - (power_kw - without_kw).sum()), 0)
    tiers = commitments.stack.tiers
    held_kw = np.array([held_within_sites(cars, tier, drawn_kw, sites) for tier in tiers])
    above_kw = 0.0 if situation.baseline_kw is None else drawn_kw[here].sum() - situation.baseline_kw
    fleet_kw = np.maximum(held_kw.sum(axis=1) - above_kw * np.array([tier.sign for tier in tiers]), 0)
    (up, up_scale), (down, down_scale) = (_tightest(commitments, interval, fleet_kw, side) for side in (UP, DOWN))
    return Step(
        limit_kw=limit_kw,
        activated_limit_kw=after_kw,
        baseline_kw=without_kw,
        power_kw=power_kw,
        held_up_kw=held_kw[up] * up_scale,
        held_down_kw=held_kw[down] * down_scale,
        fleet_up_kw=float(fleet_kw[up] * up_scale),
        fleet_down_kw=float(fleet_kw[down] * down_scale),
        shortfalls=shortfalls_kw(commitments, interval, fleet_kw, unanswered_kw, called[DOWN if change_kw > 0 else UP]),
    )


def _called_kw(commitments: Commitments, interval: int, activation: Mapping[str, float], side: str) -> dict[str, float]:
    """The power that is called in one direction, of each product of which any is."""
    fixed_mw, called = commitments.settings.market.fixed_activation_mw, {}
    for product, award in commitments.awards.reserves.items():
        share, award_kw = activation.get(activation_of(product, side), 0.0), award.volume_kw[interval]
        if share and award_kw and serves(product, side):
            called[product] = share * (fixed_mw * KW_PER_MW if fixed_mw else award_kw)
    return called


def _tightest(commitments: Commitments, interval: int, fleet_kw: Floats, side: str) -> tuple[int, float]:
    """The tier that limits a direction's awards most, and the kW of their mix that a kW of it holds."""
    needed_kw, numbers = commitments.needed_kw[:, interval], [tier.number for tier in commitments.stack.side(side)]
    if not (awarded_kw := commitments.awarded_kw[side][:, interval].sum()):
        return numbers[0], 1.0
    number = min((each for each in numbers if needed_kw[each]), key=lambda each: fleet_kw[each] / needed_kw[each])
    return number, float(awarded_kw / needed_kw[number])
