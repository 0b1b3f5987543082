"""What real chargers allow: no set point between zero and a minimum, and no site beyond its limit."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from domain.fleet.sites import Sites
from domain.market.stack import Tier
from domain.timegrid import Floats
from optimize.dispatch.allocation import TOLERANCE_KW
from optimize.dispatch.vehicles import Vehicles

# More cars may come, so a site's limit is planned as if it were shared by this multiple of the power now waiting.
CROWDING = 1.5
# Halvings of the range of slack in which a site's limit runs out. They leave it known to far less than a second.
HALVINGS = 40

V = TypeVar("V", bound=Vehicles)


def within_sites(vehicles: V, sites: Sites | None, min_kw: Floats) -> V:
    """The vehicles with each site's limit shared out, so that whatever they are then given keeps within it.

    Those with the least slack come first. Where targets are out of reach, that leaves all equally many hours short.
    """
    if sites is None or not len(vehicles):
        return vehicles
    vehicles = _with_assured_power(vehicles, sites)
    slack_hours = vehicles.slack_hours
    behind = sites.total((slack_hours < 0) & (vehicles.most_kw > TOLERANCE_KW)) > 0
    wanted_kw = _usable_kw(vehicles, min_kw)
    low, high = np.full(len(vehicles), slack_hours.min()), np.full(len(vehicles), slack_hours.max() + 1)

    def given_kw(level: Floats) -> Floats:
        return np.clip((level - slack_hours) / vehicles.step_hours, 0, 1) * wanted_kw

    for _ in range(HALVINGS):
        middle = (low + high) / 2
        fits = sites.total(given_kw(middle)) <= sites.limit_kw
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    allowed_kw = given_kw(low)
    # Shares below the minimum are pooled, and go to the most pressing of their vehicles.
    small = (allowed_kw > 0) & (allowed_kw < min_kw)
    pool_kw = sites.limit_kw - sites.total(np.where(small, 0, allowed_kw))
    earlier_kw = sites.before(np.where(small, min_kw, 0.0), np.argsort(slack_hours, kind="stable"))
    allowed_kw = np.where(small, min_kw * (earlier_kw + min_kw <= pool_kw), allowed_kw)
    limited = np.isfinite(sites.limit_kw)
    discharge_kw = vehicles.discharge_kw * sites.share_within(vehicles.discharge_kw, sites.limit_kw)
    return replace(
        vehicles,
        allowed_kw=np.where(limited, np.minimum(allowed_kw, vehicles.power_kw), vehicles.power_kw),
        hurried=vehicles.hurried | (behind & (vehicles.assured_kw < vehicles.power_kw)),
        discharge_kw=discharge_kw,
    )


def behind_others(arriving: V, sites: Sites | None, used_kw: Floats, min_kw: Floats) -> V:
    """Vehicles that plug in during an interval get, in turn, what the set points `used_kw` have left of their site."""
    if sites is None or not len(arriving):
        return arriving
    wanted_kw = _usable_kw(arriving, min_kw)
    room_kw = np.clip(sites.limit_kw - used_kw - sites.before(wanted_kw), 0, wanted_kw)
    limited = np.isfinite(sites.limit_kw)
    return replace(
        arriving,
        allowed_kw=np.where(limited, np.minimum(room_kw, arriving.power_kw) * (room_kw >= min_kw), arriving.power_kw),
        discharge_kw=arriving.discharge_kw * ~limited,
        # A later arrival must not change an earlier one's set point, so the site's crowding is not known here.
        hurried=arriving.hurried | (CROWDING * (used_kw + arriving.power_kw) > sites.limit_kw),
    )


def after_arrivals(vehicles: V, sites: Sites | None, limit_kw: Floats, used_kw: Floats, min_kw: Floats) -> V:
    """The vehicles with no more headroom than their sites have left, at set points that add up to `used_kw`."""
    if sites is None or not len(vehicles):
        return vehicles
    given_kw = np.maximum(limit_kw, 0)
    highest_kw = np.where(vehicles.allowed_kw > 0, np.maximum(vehicles.allowed_kw, min_kw), 0)
    headroom_kw = np.maximum(highest_kw - given_kw, 0)
    highest_kw = given_kw + np.clip(sites.limit_kw - used_kw - sites.before(headroom_kw), 0, headroom_kw)
    return replace(vehicles, allowed_kw=np.minimum(highest_kw * (highest_kw >= min_kw - 1e-12), vehicles.allowed_kw))


def set_points_for(
    vehicles: Vehicles, mean_kw: Floats, least_kw: Floats, min_kw: Floats, *, pooled: bool = True
) -> Floats:
    """The set points that give these mean powers, none of them between zero and the minimum.

    Those below it are raised to it if the vehicle must charge or is about to finish. The power of the others is
    `pooled`, so that the total stays, and goes first to those that are charging already.
    """
    limit_kw = vehicles.limit_for(mean_kw)
    if not min_kw.any():
        return limit_kw
    small = (limit_kw > TOLERANCE_KW) & (limit_kw < min_kw)
    raised = small & ((least_kw > TOLERANCE_KW) | (mean_kw >= vehicles.most_kw - TOLERANCE_KW))
    free = np.flatnonzero(small & ~raised)
    if pooled:
        at_minimum_kw = vehicles.drawn_at(min_kw)
        pool_kw = mean_kw[small].sum() - at_minimum_kw[raised].sum()
        free = free[np.lexsort((-np.round(limit_kw[free], 6), ~vehicles.charging[free]))]
        raised[free] = np.cumsum(at_minimum_kw[free]) - at_minimum_kw[free] / 2 <= pool_kw
    else:
        raised[free] = limit_kw[free] >= min_kw[free] / 2
    return np.where(raised, min_kw, np.where(np.abs(limit_kw) < min_kw, 0.0, limit_kw))


def held_within_sites(cars: Vehicles, tier: Tier, power_kw: Floats, sites: Sites | None) -> Floats:
    """The reserve that each vehicle holds of a tier, less its part of what its site could not carry."""
    held_kw = cars.held_kw(tier, power_kw)
    if sites is None:
        return held_kw
    return held_kw * sites.share_within(held_kw, (sites.limit_kw + tier.sign * sites.total(power_kw)) / tier.margin)


def _with_assured_power(vehicles: V, sites: Sites) -> V:
    waiting_kw = CROWDING * vehicles.power_kw * (vehicles.most_kw > TOLERANCE_KW)
    return replace(
        vehicles, assured_kw=vehicles.power_kw * np.maximum(sites.share_within(waiting_kw, sites.limit_kw), 1e-6)
    )


def _usable_kw(vehicles: Vehicles, min_kw: Floats) -> Floats:
    """The highest set point that a vehicle has a use for."""
    limit_kw = vehicles.limit_for(vehicles.most_kw)
    return np.where(limit_kw > TOLERANCE_KW, np.maximum(limit_kw, min_kw), 0.0)
