"""Sharing a fleet's power among its vehicles."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from domain.market.stack import Tier
from domain.timegrid import Floats
from optimize.dispatch.vehicles import Vehicles

# Less is the dust that sums leave.
TOLERANCE_KW = 1e-6
# While an award is not held, reserve is first worth this share of energy, and then this much more in each round.
# The last round values it at about five times the energy.
RESERVE_ROUNDS, FIRST_WORTH_SHARE, WORTH_GROWTH = 7, 1 / 50, 2.5
# Leaving the purchase by a kW is not worth it for less reserve than this.
DEVIATION_WEIGHT = 0.4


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


def held_kw(vehicles: Vehicles, tier: Tier, set_point_kw: Floats, baseline_kw: float | None) -> float:
    """The fleet's reserve in a tier, from its set point or from the baseline that the rules name."""
    above_baseline = 0.0 if baseline_kw is None else float(set_point_kw.sum()) - baseline_kw
    return float(vehicles.held_kw(tier, set_point_kw).sum()) - tier.sign * above_baseline


@dataclass(frozen=True)
class FleetTarget:
    """What the fleet as a whole should do in an interval."""

    total_kw: float
    reserve_kw: Mapping[Tier, float]
    baseline_kw: float | None = None
    excess_kw: float = 0.0
    """How far above the total the fleet may go where waiting is clearly a loss."""
    dearness: Mapping[Tier, float] = field(default_factory=dict)
    """How much more than usual a shortfall counts in some tiers."""


def allocate(
    vehicles: Vehicles, target: FleetTarget, levels_kw: Floats, marginal_cost: Floats, dead_band: float, scale: float
) -> Floats:
    """Set points that meet the fleet's target at least cost.

    `marginal_cost` is per kWh, for going from each of a vehicle's `levels_kw` to the next, cheapest taken first. A
    step that gains or loses more than `dead_band` is clearly worth taking or leaving. While an award is not held,
    reserve in its tier is valued ever higher, starting from a small part of `scale`.
    """
    sizes_kw = np.diff(levels_kw, axis=0)
    real = sizes_kw > TOLERANCE_KW
    if not real.any():
        return levels_kw[0]
    wanted_kw = target.total_kw - levels_kw[0].sum()

    def cheapest(cost: Floats, below_kw: float, above_kw: float) -> tuple[Floats, float]:
        """The set points, and the cost of the last step taken."""
        cost = in_order(cost, real)[real]
        order = np.argsort(cost, kind="stable")
        cost, sizes = cost[order], sizes_kw[real][order]
        extra_kw = np.clip(wanted_kw, sizes[cost < -dead_band].sum(), sizes[cost <= dead_band].sum())
        extra_kw = np.clip(extra_kw, wanted_kw - below_kw, wanted_kw + above_kw)
        taken_kw = np.clip(extra_kw - (np.cumsum(sizes) - sizes), 0, sizes)
        last = max(int(np.count_nonzero(taken_kw)) - 1, 0)
        return levels_kw[0] + np.bincount(np.nonzero(real)[1][order], taken_kw, len(vehicles)), cost[last]

    def spare_kw(set_point_kw: Floats) -> Floats:
        wanted = target.reserve_kw.items()
        return np.array([held_kw(vehicles, tier, set_point_kw, target.baseline_kw) - kw for tier, kw in wanted])

    best_kw, margin = cheapest(marginal_cost, 0.0, target.excess_kw)
    best_spare = spare = spare_kw(best_kw)
    if best_spare.min(initial=0) >= -TOLERANCE_KW:
        return best_kw
    gains = np.array([per_kw(vehicles.held_kw(tier, levels_kw), levels_kw) for tier in target.reserve_kw])
    # From here on only reserve may move the total, so cost is counted from the step that is now the last.
    marginal_cost, wanted_kw = marginal_cost - margin, best_kw.sum() - levels_kw[0].sum()
    worth, dearness = np.zeros(len(gains)), np.array([target.dearness.get(tier, 1.0) for tier in target.reserve_kw])
    for _ in range(RESERVE_ROUNDS):
        worth = np.where(spare < -TOLERANCE_KW, np.maximum(worth * WORTH_GROWTH, scale * FIRST_WORTH_SHARE), worth)
        tried_kw, _ = cheapest(marginal_cost - np.tensordot(dearness * worth, gains, 1), np.inf, np.inf)
        spare = spare_kw(tried_kw)
        share = _best_share(dearness * best_spare, dearness * spare, abs(tried_kw.sum() - best_kw.sum()))
        best_kw = best_kw + share * (tried_kw - best_kw)
        best_spare = spare_kw(best_kw)
        if best_spare.min() >= -TOLERANCE_KW:
            break
    return best_kw


def in_order(cost: Floats, real: NDArray[np.bool_]) -> Floats:
    """Costs by which each vehicle's real steps come in order. They are rounded, or the last digit would break ties."""
    return np.maximum.accumulate(np.where(real, np.round(cost, 6), -np.inf), axis=0)


def hold_reserve(
    vehicles: Vehicles, set_point_kw: Floats, reserve_kw: Mapping[Tier, float], baseline_kw: float | None = None
) -> Floats:
    """The set points, changed as little as it takes to hold the awards. Their total changes last."""
    set_point_kw = np.clip(set_point_kw, vehicles.least_kw, vehicles.most_kw)
    least_kw = np.minimum(np.maximum(vehicles.least_kw, 0), set_point_kw)
    levels_kw = np.concatenate(
        [np.linspace(least_kw, set_point_kw, 3), np.linspace(set_point_kw, vehicles.most_kw, 3)[1:]]
    )
    # Only the order matters: steps up to the set point pay, and those beyond it cost. All lie inside the dead band.
    marginal_cost = np.broadcast_to(np.array([[-0.2], [-0.1], [0.1], [0.2]]), (4, len(vehicles)))
    return allocate(
        vehicles, FleetTarget(set_point_kw.sum(), reserve_kw, baseline_kw), levels_kw, marginal_cost, 1.0, 5.0
    )


def per_kw(values: Floats, levels_kw: Floats) -> Floats:
    """The change in some value per kW from each level to the next."""
    sizes_kw = np.diff(levels_kw, axis=0)
    return np.divide(np.diff(values, axis=0), sizes_kw, out=np.zeros_like(sizes_kw), where=sizes_kw > TOLERANCE_KW)


def _best_share(spare_here: Floats, spare_there: Floats, deviation_kw: float) -> float:
    """How far to move towards other set points. Held reserve is concave, so on the way it is at least the mix."""
    change = spare_there - spare_here
    crossings = np.divide(-spare_here, change, out=np.zeros(len(change)), where=np.abs(change) > 1e-12)
    shares = np.sort(np.clip([0, *crossings, 1], 0, 1))
    shortfall_kw = np.maximum(-spare_here - shares[:, None] * change, 0).sum(axis=1)
    return float(shares[np.argmin(np.round(shortfall_kw + DEVIATION_WEIGHT * shares * deviation_kw, 9))])
