"""Sharing a fleet's power among its vehicles."""

from collections.abc import Callable

import numpy as np

from domain.timegrid import Floats
from optimize.dispatch.vehicles import Vehicles

TOLERANCE_KW = 1e-6


def fill(total_kw: float, least_kw: Floats, most_kw: Floats, rank: Floats, slope_kw: Floats) -> Floats:
    """Powers clip(slope × (level − rank), least, most) at the level where they sum to the total, or come nearest."""
    if total_kw <= least_kw.sum():
        return least_kw
    if total_kw >= most_kw.sum():
        return most_kw
    levels = np.concatenate([rank + least_kw / slope_kw, rank + most_kw / slope_kw])
    order = np.argsort(levels, kind="stable")
    levels, slopes = levels[order], np.cumsum(np.concatenate([slope_kw, -slope_kw])[order])
    totals = least_kw.sum() + np.concatenate([[0], np.cumsum(np.maximum(slopes[:-1], 0) * np.diff(levels))])
    return np.clip(slope_kw * (np.interp(total_kw, totals, levels) - rank), least_kw, most_kw)


def share_by_laxity(vehicles: Vehicles, total_kw: float, laxity_hours: Floats | None = None) -> Floats:
    """The total, given first to the vehicles that can wait least. Vehicles discharge only if the total demands it."""
    if laxity_hours is None:
        laxity_hours = vehicles.leaves_in_hours - vehicles.remaining_kwh / vehicles.power_kw
    idle_kw = np.maximum(vehicles.least_kw, 0)
    slope_kw = vehicles.power_kw / vehicles.step_hours
    if total_kw < idle_kw.sum():
        return fill(total_kw, vehicles.least_kw, idle_kw, laxity_hours, slope_kw)
    # Filling a battery beyond its target takes energy that was bought for another vehicle.
    needed_kw = np.clip(vehicles.remaining_kwh / vehicles.step_hours, idle_kw, vehicles.most_kw)
    least_kw, most_kw = (idle_kw, needed_kw) if total_kw <= needed_kw.sum() else (needed_kw, vehicles.most_kw)
    return fill(total_kw, least_kw, most_kw, laxity_hours, slope_kw)


def hold_reserve(
    vehicles: Vehicles, set_point_kw: Floats, up_kw: float, down_kw: float, baseline_kw: float | None = None
) -> Floats:
    """The set points, changed as little as it takes to hold the awards, or to come closest.

    Power first moves between vehicles, which costs nothing. Only then does the total leave the purchase.
    """

    def shortfall(power_kw: Floats) -> float:
        held_up, held_down = held_kw(vehicles, power_kw, baseline_kw)
        return max(up_kw - held_up, 0) * (up_kw > 0) + max(down_kw - held_down, 0) * (down_kw > 0)

    if shortfall(set_point_kw) <= TOLERANCE_KW:
        return set_point_kw
    least_kw = np.minimum(np.maximum(vehicles.least_kw, 0), set_point_kw)
    sizes_kw, up_slopes, down_slopes = _segments(vehicles, least_kw)
    # Weigh the two directions by their awards, then by which one is still short.
    for up_weight, down_weight in ((up_kw, down_kw), (up_kw, down_kw / 10), (up_kw / 10, down_kw)):
        order = np.argsort(-np.round(up_weight * up_slopes + down_weight * down_slopes, 6), axis=None, kind="stable")
        sizes = sizes_kw.ravel()[order]

        def best_for(extra_kw: float, order: np.ndarray = order, sizes: Floats = sizes) -> Floats:
            taken = np.clip(extra_kw - (np.cumsum(sizes) - sizes), 0, sizes)
            return least_kw + np.bincount(order % len(vehicles), taken, len(vehicles))

        set_point_kw = _towards(set_point_kw, best_for(set_point_kw.sum() - least_kw.sum()), shortfall)
        if shortfall(set_point_kw) <= TOLERANCE_KW:
            return set_point_kw
    for extreme_kw in (_raised(vehicles, set_point_kw), _lowered(vehicles, set_point_kw, least_kw)):
        set_point_kw = _towards(set_point_kw, extreme_kw, shortfall)
    return set_point_kw


def held_kw(vehicles: Vehicles, set_point_kw: Floats, baseline_kw: float | None) -> tuple[float, float]:
    """The fleet's upward and downward reserve, from its set point or from the baseline that the rules name."""
    above_baseline = 0.0 if baseline_kw is None else float(set_point_kw.sum()) - baseline_kw
    up, down = vehicles.held_up_kw(set_point_kw).sum(), vehicles.held_down_kw(set_point_kw).sum()
    return float(up) - above_baseline, float(down) + above_baseline


def _segments(vehicles: Vehicles, least_kw: Floats, count: int = 4) -> tuple[Floats, Floats, Floats]:
    """Each vehicle's range in equal parts: their sizes, and the reserve gained per kW in each direction."""
    points_kw = np.linspace(least_kw, vehicles.most_kw, count + 1)
    sizes_kw = np.diff(points_kw, axis=0)
    per_kw = np.divide(1, sizes_kw, out=np.zeros_like(sizes_kw), where=sizes_kw > TOLERANCE_KW)
    up, down = np.diff(vehicles.held_up_kw(points_kw), axis=0), np.diff(vehicles.held_down_kw(points_kw), axis=0)
    return sizes_kw, up * per_kw, down * per_kw


def _raised(vehicles: Vehicles, set_point_kw: Floats) -> Floats:
    """More power for the vehicles that turn it into upward reserve at a good rate."""
    gain = vehicles.held_up_kw(vehicles.most_kw) - vehicles.held_up_kw(set_point_kw)
    useful = gain * vehicles.rules.power_margin > (vehicles.most_kw - set_point_kw) / 2
    return np.where(useful, vehicles.most_kw, set_point_kw)


def _lowered(vehicles: Vehicles, set_point_kw: Floats, least_kw: Floats) -> Floats:
    """Less power for the vehicles that turn the cut into downward reserve at a good rate."""
    gain = vehicles.held_down_kw(least_kw) - vehicles.held_down_kw(set_point_kw)
    return np.where(gain * vehicles.rules.power_margin > (set_point_kw - least_kw) / 2, least_kw, set_point_kw)


def _towards(start_kw: Floats, end_kw: Floats, shortfall: Callable[[Floats], float]) -> Floats:
    """The first point on the line between two sets of set points at which the shortfall, convex on it, is least."""
    near, far, nudge = 0.0, 1.0, 1e-5

    def still_falling(share: float) -> bool:
        here, further = (shortfall(start_kw + at * (end_kw - start_kw)) for at in (share - nudge, share))
        return further < here - 1e-10

    if not still_falling(nudge):
        return start_kw
    if not still_falling(far):
        for _ in range(12):
            middle = (near + far) / 2
            near, far = (middle, far) if still_falling(middle) else (near, middle)
    return start_kw + far * (end_kw - start_kw)
