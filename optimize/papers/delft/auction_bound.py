"""A lower bound that keeps the single price and the minimum volume, for fleets too large for the Pyomo model.

`relaxation.py` splits the problem by vehicle, and loses both rules. This splits it by auction instead. Each vehicle's
energy in each scenario gets a value μ, its upward and downward headroom in each interval a rent α, and each offer's
minimum volume a bonus π. A kW of reserve then has a net cost of its own,

    cost − Σ μ × energy moved + margin × α − π,

so an auction takes its best offer or none, held by the vehicles for which that cost is negative. Any such multipliers
give a bound. Good ones come from L-BFGS on a smoothed copy of it, which is sharpened in rounds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from domain.timegrid import Floats, Ints
from optimize.papers.delft.instance import Instance

# A larger fleet is bounded in this many cohorts, whose bound holds for it too.
MOST_VEHICLES = 500
# Each round's smoothing, as a share of the mean cost of a kW of charging, and its evaluations at `sdir.effort` 1.
SMOOTHING, EVALUATIONS = (0.08, 0.03, 0.012, 0.005, 0.002), 60
# An auction blurs offers whose values differ by the smoothing on this share of the fleet's power.
BLURRED_SHARE = 0.015
# How much further than the other multipliers a bonus moves in a step.
BONUS_SCALE = 6.0


def can_bound(instance: Instance) -> bool:
    """It gains nothing with one price to choose from. It knows one bid an auction, and batteries that only fill."""
    return instance.prices_per_auction > 1 and instance.rules.max_bids == 1 and not instance.stepwise


def auction_bound(instance: Instance) -> float:
    dual = _Dual(instance.pooled(MOST_VEHICLES)[0])
    evaluations = round(EVALUATIONS * instance.problem.settings.sdir.effort)
    point, bound = dual.start, -np.inf
    for share in SMOOTHING:
        if instance.out_of_time or not evaluations:
            break
        options = {"maxfun": evaluations, "maxiter": evaluations, "ftol": 0, "gtol": 0}
        point = minimize(dual.loss, point, (share,), "L-BFGS-B", jac=True, bounds=dual.bounds, options=options).x
        bound = max(bound, dual.value(point, 0)[0])
    return bound


@dataclass(frozen=True)
class _Link:
    """One interval of an auction's block."""

    interval: int
    offset: int
    sides: list[int]
    """Rows of α: 0 upward, 1 downward."""
    margin: float
    holders: Ints
    most_kw: Floats


class _Dual:
    """The bound as a function of a point: μ, α and π in a row, each in units that make their steps alike."""

    def __init__(self, instance: Instance) -> None:
        self._instance, vehicles, offers = instance, instance.vehicles, instance.offers
        self._price = instance.tariff.best_prices()[0]
        self._unit = max(float(np.abs(self._price).mean()), float(np.abs(offers.cost).mean()), 1e-9)
        self._links = [_links_of(instance, auction) for auction in range(len(offers.auctions))]
        self._rows = [slice(rows[0], rows[-1] + 1) for rows in map(offers.within, range(len(offers.auctions)))]
        self._power_kw = vehicles.charge_kw.max(axis=1)
        weight, chance = np.sqrt(self._power_kw.mean() / self._power_kw)[:, None], offers.path_probability
        scales = (
            weight * np.sqrt(chance) / instance.hours,
            weight * np.ones((2, *vehicles.charge_kw.shape)),
            np.full(offers.cost.shape, BONUS_SCALE / np.sqrt(len(vehicles))),
        )
        self._shapes = [scale.shape for scale in scales]
        self._scale = self._unit * np.concatenate([scale.ravel() for scale in scales])

        start, lower, upper = (np.full(len(self._scale), fill) for fill in (0.0, 0.0, np.inf))
        unmet = np.inf if instance.tariff.unmet_per_kwh is None else instance.tariff.unmet_per_kwh
        self._parts(start)[0][:] = chance * min(np.quantile(self._price, 0.2) / instance.hours, unmet)
        self._parts(lower)[0][:] = -np.inf
        # Energy is never worth more than the price of leaving it unmet, so that choice needs no term of its own.
        self._parts(upper)[0][:] = np.where(chance > 0, unmet, 0) * chance
        self._scale = np.maximum(self._scale, 1e-12)
        self.start, self.bounds = start / self._scale, Bounds(lower / self._scale, upper / self._scale)

    def _parts(self, row: Floats) -> list[Floats]:
        """Views: vehicles by paths, sides by vehicles by intervals, and offers by their block's intervals."""
        cuts = np.cumsum([np.prod(shape) for shape in self._shapes])[:-1]
        return [part.reshape(shape) for part, shape in zip(np.split(row, cuts), self._shapes, strict=True)]

    def loss(self, point: Floats, smoothing_share: float) -> tuple[float, Floats]:
        value, slope = self.value(point, smoothing_share * self._unit)
        size = self._unit * self._power_kw.mean()
        return -value / size, -slope * self._scale / size

    def value(self, point: Floats, smoothing: float) -> tuple[float, Floats]:
        """The bound and, if smoothed, its slope in the multipliers. Only without smoothing is it a true bound."""
        instance, vehicles, hours = self._instance, self._instance.vehicles, self._instance.hours
        multipliers, slope = point * self._scale, np.zeros(len(point))
        (worth, rent, _), (by_worth, by_rent, _) = self._parts(multipliers), self._parts(slope)

        share, cost = _taken(self._price - hours * worth.sum(axis=1)[:, None] - rent[0] + rent[1], smoothing)
        charge_kw = share * vehicles.charge_kw
        value = instance.fixed_cost + ((cost - rent[1]) * vehicles.charge_kw).sum()
        by_rent += [-charge_kw, charge_kw - vehicles.charge_kw]

        target_kwh, chance = vehicles.target_kwh[:, None], np.maximum(instance.offers.path_probability, 1e-12)
        spare_kwh = vehicles.upper_kwh[:, -1:] - target_kwh
        share, cost = _taken(worth / chance, smoothing / hours)
        value += (worth * target_kwh + cost * chance * spare_kwh).sum()
        by_worth += target_kwh + share * spare_kwh - hours * charge_kw.sum(axis=1)[:, None]

        # Single precision halves the time, and is enough to steer by.
        given = self._parts(multipliers.astype(np.float32) if smoothing else multipliers)
        slopes = self._parts(slope)
        value += sum(self._auction(number, given, slopes, smoothing) for number in range(len(self._links)))
        return float(value), slope

    def _auction(self, number: int, multipliers: list[Floats], slopes: list[Floats], smoothing: float) -> float:
        """The value of the best offer or of none. Adds to the slopes."""
        (worth, rent, bonus), (by_worth, by_rent, by_bonus) = multipliers, slopes
        offers, min_kw, rows = self._instance.offers, self._instance.min_kw, self._rows[number]
        values, holdings = np.zeros(rows.stop - rows.start + 1), []
        for link in self._links[number]:
            moved_kwh = offers.energy_kwh[rows, :, link.offset].astype(worth.dtype)
            net = (offers.cost[rows, link.offset] - bonus[rows, link.offset]).astype(worth.dtype)
            net = net - worth[link.holders] @ moved_kwh.T
            for side in link.sides:
                net += link.margin * rent[side, link.holders, link.interval, None]
            share, cost = _taken(net, smoothing)
            values[:-1] += link.most_kw.astype(worth.dtype) @ cost + min_kw * bonus[rows, link.offset]
            holdings.append((link, share, moved_kwh))
        if not smoothing:
            return float(values.min())
        blur = smoothing * BLURRED_SHARE * self._power_kw.sum()
        weight = np.exp((values.min() - values) / blur)
        bid = weight[:-1] / weight.sum()
        likely = np.flatnonzero(bid > 1e-6)
        for link, share, moved_kwh in holdings:
            held_kw = share[:, likely] * np.outer(link.most_kw, bid[likely])
            by_worth[link.holders] -= held_kw @ moved_kwh[likely]
            for side in link.sides:
                by_rent[side, link.holders, link.interval] += link.margin * held_kw.sum(axis=1)
            by_bonus[rows.start + likely, link.offset] += min_kw * bid[likely] - held_kw.sum(axis=0)
        return float(values.min() - blur * np.log(weight.sum()))


def _links_of(instance: Instance, auction: int) -> list[_Link]:
    links, found = instance.offers.links(instance.offers.within(auction)[:1]), []
    for offset, interval, up, down in zip(links.offset, links.interval, links.up, links.down, strict=True):
        sides, holders = np.flatnonzero([up, down]).tolist(), np.flatnonzero(instance.span_kw[:, interval])
        margin = float(instance.rules.power_margin * instance.inverse_derating[interval])
        most_kw = instance.span_kw[holders, interval] / margin / len(sides)
        found.append(_Link(int(interval), int(offset), sides, margin, holders, most_kw))
    return found


def _taken(cost: Any, smoothing: float) -> tuple[Any, Any]:
    """The share x between 0 and 1 that minimises x × cost + smoothing × x² / 2, and that minimum."""
    if not smoothing:
        return cost < 0, np.minimum(cost, 0)
    share = (cost * (-1 / smoothing)).clip(0, 1)
    return share, share * (cost + smoothing / 2 * share)
