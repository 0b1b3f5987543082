"""Answering a call for reserve within an interval."""

import numpy as np

from domain.timegrid import Flags, Floats
from optimize.dispatch.allocation import TOLERANCE_KW
from optimize.dispatch.chargers import set_points_for
from optimize.dispatch.vehicles import Vehicles


def answered(
    seen: Vehicles, cars: Vehicles, limit_kw: Floats, wished_kw: Floats, change_kw: float, min_kw: Floats
) -> Floats:
    """The set points after activation.

    The change is shared out as the dispatcher wishes. Control is then closed on the meters: for what the cars did
    not take up, further ones are moved, one after another. So only what the meters show has any effect.
    """
    mean_kw = seen.drawn_at(limit_kw)
    moves_kw = _moves_kw(seen, mean_kw, np.clip(wished_kw, seen.least_kw, seen.most_kw), change_kw)
    moved_kw = set_points_for(seen, mean_kw + moves_kw, seen.least_called_kw, min_kw)
    after_kw = np.where(np.abs(moves_kw) > 1e-12, moved_kw, limit_kw)

    sign, lowest_kw = np.sign(change_kw), seen.least_called_kw
    order = np.argsort(sign * np.round(seen.slack_hours, 6), kind="stable")
    for end_kw in (seen.most_kw,) if sign > 0 else (np.maximum(lowest_kw, 0), lowest_kw):
        power_kw = cars.drawn_at(after_kw)
        lacking_kw = sign * (change_kw - (power_kw - baseline_kw(seen, cars, limit_kw, after_kw)).sum())
        if lacking_kw <= TOLERANCE_KW:
            break
        far_kw = set_points_for(seen, end_kw, end_kw, min_kw)
        responsive = cars.firm & (~_stopped(cars, after_kw) | (seen is cars)) & (sign * (far_kw - after_kw) > 0)
        effect_kw = sign * (cars.drawn_at(far_kw) - power_kw) * responsive
        left_kw = np.empty(len(order))
        left_kw[order] = lacking_kw - (np.cumsum(effect_kw[order]) - effect_kw[order])
        next_kw = np.clip(after_kw + sign * left_kw, np.minimum(after_kw, far_kw), np.maximum(after_kw, far_kw))
        # A set point below the minimum goes on to the next valid one.
        beyond_kw = np.where(sign * next_kw > 0, sign * min_kw, 0.0)
        next_kw = np.where(np.abs(next_kw) < min_kw, beyond_kw, next_kw)
        after_kw = np.where(responsive & (left_kw > TOLERANCE_KW), next_kw, after_kw)
    return after_kw


def baseline_kw(seen: Vehicles, cars: Vehicles, limit_kw: Floats, after_kw: Floats) -> Floats:
    """Each car's mean power without activation, as far as its meter can tell."""
    stopped = _stopped(cars, after_kw) | ~cars.firm | (after_kw == limit_kw) | (seen is cars)
    return np.where(stopped, cars.drawn_at(limit_kw), seen.baseline_at(limit_kw))


def _stopped(cars: Vehicles, limit_kw: Floats) -> Flags:
    """Which cars take less than their set point."""
    return np.abs(cars.drawn_at(limit_kw)) < np.abs(limit_kw) * cars.connected_share - TOLERANCE_KW


def _moves_kw(vehicles: Vehicles, set_point_kw: Floats, wished_kw: Floats, change_kw: float) -> Floats:
    """Share a change of power as the dispatcher wishes, then by headroom. Cutting charge comes before discharge."""
    moves_kw, sign = np.zeros(len(vehicles)), np.sign(change_kw)
    if change_kw > 0:
        limits_kw = [wished_kw, np.zeros(len(vehicles)), vehicles.most_kw]
    else:
        lowest_kw = vehicles.least_called_kw
        limits_kw = [wished_kw, np.maximum(vehicles.least_kw, 0), np.maximum(lowest_kw, 0), lowest_kw]
    for limit_kw in limits_kw:
        headroom_kw = np.maximum((limit_kw - set_point_kw - moves_kw) * sign, 0) * sign * vehicles.firm
        if abs(headroom_kw.sum()) > 1e-9:
            moves_kw += headroom_kw * np.clip((change_kw - moves_kw.sum()) / headroom_kw.sum(), 0, 1)
    return moves_kw
