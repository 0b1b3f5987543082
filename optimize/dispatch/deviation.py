"""The least deviation from the purchase that the vehicles and the awards need, placed where it costs least."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from domain.fleet.cohorts import LEAST_FIRM_SHARE
from domain.market.series import KW_PER_MW
from domain.market.stack import Tier
from domain.settings import Settings
from domain.timegrid import Floats, Ints
from optimize.dispatch.window import Cohorts
from optimize.solver.rolling import RollingMatrix

# In units of κ, the cost of a deviation. Holding an award comes first, then sparing the batteries, then the purchase.
SHORTFALL_WEIGHT = 3.0
DISCHARGE_WEIGHT = 2.5
PLANNED_DISCHARGE_WEIGHT = 0.5
BUFFER_WEIGHT = 0.4
# A deviation beyond what the plugs allow is the last resort.
UNBOUNDED_WEIGHT = 3.0
# Beyond the day the plan is only an intention, which the next day's bids may not share.
UNBOUGHT_WEIGHT = 0.5
# Its reserve still outranks the purchase: a surplus taken in the evening would leave no room for the night's awards.
INTENDED_WEIGHT = 1.5
# Small enough to decide only between cohorts that the program finds equal.
TIE_WEIGHT = 0.01
# Keeps a deviation worse than none when all prices are equal.
LEAST_KAPPA_PER_MWH = 0.1
# More than any plan has intervals, so that several numbers make one key.
KEYS = 2**12


@dataclass(frozen=True)
class Ahead:
    """The commitments in each interval of a window."""

    now: int
    edges: Ints
    """The steps' edges, in intervals from now."""
    purchase_kw: Floats
    bought: Floats
    """1 within the delivery day, 0 beyond."""
    discharge_kw: Floats
    """Planned. It may go to other vehicles, and then does not show in the purchase."""
    price: Floats
    reserve_kw: Mapping[Tier, Floats]
    dearness: Mapping[Tier, float]
    """Of a shortfall in the first interval."""
    buffer_share: Floats
    """The share of an award that the plan meant to hold in addition."""
    activation_kw: Floats
    """Expected. In the first interval it is unknown, and this is less what arrivals within it will take."""
    final_demand_kwh: float
    """What the plan leaves for after the window, at `final_price`."""
    final_price: float
    deviation_loss: float
    """What a deviation is known to lose, as a share of the price."""

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.edges)

    def mean(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.edges[:-1]) / self.widths


@dataclass(frozen=True)
class Advice:
    """For the window's first interval."""

    deviation_kw: float
    charging_cost: Floats
    """Per cohort: what one more MWh charged now would cost. It is negative where the cohort should not wait."""
    discharging_cost: Floats
    power_kw: Floats
    """Per cohort."""
    discharge_kw: float


def least_deviation(
    matrix: RollingMatrix, cohorts: Cohorts, ahead: Ahead, rank: Floats, settings: Settings, round_trip: float
) -> Advice:
    """Minimise Σ h (λ (over − under) + κ (over + under)) and the weighted shortfalls.

    κ is so high that leaving the purchase in one interval to make up for it in another never pays. The prices λ
    only decide where a deviation goes that cannot be avoided. Ties go to the cohorts of lowest `rank`, 0 to 1.
    """
    return _Program(matrix, cohorts, ahead, settings, round_trip).solve(rank)


def _deviation_cost(ahead: Ahead, round_trip: float) -> float:
    """κ per MWh: a deviation and the cheapest kind that undoes it together cost more than any shift could save."""
    prices = np.append(ahead.price, ahead.final_price)
    saving = np.ptp(prices) + np.abs(prices).max() * (1 / round_trip - 1)
    loss = ahead.deviation_loss * np.abs(prices).mean()
    return float(saving / (1 + UNBOUGHT_WEIGHT - TIE_WEIGHT) + LEAST_KAPPA_PER_MWH + loss)


def _step_keys(ahead: Ahead, per_hour: int) -> Ints:
    """A step is known by its end, so it keeps its key as the window moves on. The first is always like the last first.

    Steps of several hours move on with the window, and their ends are rounded up to stay the same for longer.
    """
    grain = np.where(ahead.widths > per_hour, ahead.widths, 1)
    return np.append(1, (-(-(ahead.now + ahead.edges[1:]) // grain) * grain)[1:])


class _Program:
    def __init__(
        self, matrix: RollingMatrix, cohorts: Cohorts, ahead: Ahead, settings: Settings, round_trip: float
    ) -> None:
        self.cohorts, self.ahead, self.matrix = cohorts, ahead, matrix
        matrix.begin()
        self.step_keys = _step_keys(ahead, 60 // settings.market.dispatch_minutes)
        leaves = np.append(self.step_keys, 0)[cohorts.last_step]
        self.cell_keys = (cohorts.charging_class * KEYS + leaves) * KEYS + self.step_keys[cohorts.step]
        self.interval_hours = settings.market.dispatch_minutes / 60
        self.hours = ahead.widths * self.interval_hours
        self.kappa = _deviation_cost(ahead, round_trip if cohorts.discharge_kw.any() else 1.0) / KW_PER_MW
        self._add_charging(round_trip)
        self._add_deviation()
        self._add_discharge_cost()
        self._add_final_demand()
        for tier, awarded_kw in ahead.reserve_kw.items():
            self._add_holding(tier, awarded_kw)

    def solve(self, rank: Floats) -> Advice:
        first = self.cohorts.step == 0
        present, now = self.cohorts.cohort[first], np.array([self.charge[first], self.discharge[first]])
        self.matrix.matrix.cost[now[0]] += TIE_WEIGHT * self.kappa * self.hours[0] * (rank[present] - 0.5)
        vertex, costs, power_kw = self.matrix.solve(), np.zeros((2, len(rank))), np.zeros(len(rank))
        costs[:, present] = vertex.reduced_costs[now] / self.hours[0] * KW_PER_MW
        power_kw[present] = vertex.values[now[0]] - vertex.values[now[1]]
        over, under = vertex.values[self.deviation_now].sum(axis=1)
        return Advice(float(over - under), costs[0], costs[1], power_kw, float(vertex.values[now[1]].sum()))

    def _add_charging(self, round_trip: float) -> None:
        """e[k,t] = e[k,t−1] + h (c[k,t] − d[k,t] / η),    lower ≤ e ≤ upper"""
        matrix, cohorts, hours = self.matrix, self.cohorts, self.hours[self.cohorts.step]
        self.charge = matrix.columns("charge", self.cell_keys, 0, cohorts.power_kw)
        self.discharge = matrix.columns("discharge", self.cell_keys, 0, cohorts.discharge_kw)
        self.energy = matrix.columns("energy", self.cell_keys, cohorts.lower_kwh - 1e-6, cohorts.upper_kwh + 1e-6)
        balance, continued = matrix.rows("balance", self.cell_keys, 0, 0), np.flatnonzero(1 - cohorts.is_last)
        matrix.add(balance, self.energy)
        matrix.add(balance[continued + 1], self.energy[continued], -1)
        matrix.add(balance, self.charge, -hours)
        matrix.add(balance, self.discharge, hours / round_trip)

    def _add_deviation(self) -> None:
        """Σ (c − d) = purchase + expected activation + over − under, with over and under for each interval.

        Each is bounded by the plugs. A dearer pair per step has no bounds, so that there is always a solution.
        """
        matrix, cohorts, ahead, widths = self.matrix, self.cohorts, self.ahead, self.ahead.widths
        wanted_kw = ahead.mean(ahead.purchase_kw + ahead.activation_kw)
        total, step = (
            matrix.rows("total", self.step_keys, wanted_kw, wanted_kw),
            np.repeat(np.arange(len(widths)), widths),
        )
        matrix.add(total[cohorts.step], self.charge)
        matrix.add(total[cohorts.step], self.discharge, -1)
        sign, price = np.array([[1], [-1]]), ahead.price / KW_PER_MW
        plugs_kw = np.array([self._by_step(cohorts.power_kw), self._by_step(cohorts.discharge_kw)])[:, step]
        cost = sign * price + self.kappa * np.where(ahead.bought, 1, UNBOUGHT_WEIGHT)
        ways, most_kw = KEYS * (sign > 0), np.maximum(plugs_kw - sign * ahead.purchase_kw, 0)
        keys = ways + ahead.now + np.arange(len(step))
        bounded = matrix.columns("deviation", keys, 0, most_kw, self.interval_hours * cost)
        dearest = self.hours * (np.abs(price).max() + UNBOUNDED_WEIGHT * self.kappa)
        unbounded = matrix.columns("unbounded deviation", ways + self.step_keys, 0, np.inf, dearest)
        matrix.add(total[step], bounded, -sign / widths[step])
        matrix.add(total, unbounded, -sign)
        self.deviation_now = np.column_stack([bounded[:, 0], unbounded[:, 0]])

    def _add_discharge_cost(self) -> None:
        """Discharge beyond what was sold or planned costs more than the deviation that it would avoid."""
        if self.cohorts.discharge_kw.any():
            matrix, ahead = self.matrix, self.ahead
            sold_kw = ahead.mean(np.maximum(-ahead.purchase_kw, 0))
            shared_kw = np.maximum(ahead.mean(ahead.discharge_kw) - sold_kw, 0)
            sold = matrix.rows("sold", self.step_keys, -np.inf, sold_kw)
            matrix.add(sold[self.cohorts.step], self.discharge)
            matrix.add(sold, self._slack("planned discharge", shared_kw, PLANNED_DISCHARGE_WEIGHT), -1)
            matrix.add(sold, self._slack("further discharge", np.inf, DISCHARGE_WEIGHT), -1)

    def _add_final_demand(self) -> None:
        """Leaving more or less to do than the plan is a deviation after the window."""
        matrix, sign = self.matrix, np.array([1, -1])
        planned_kwh = [self.cohorts.need_kwh - self.ahead.final_demand_kwh]
        final = matrix.rows("final", [0], planned_kwh, planned_kwh)
        matrix.add(final, self.energy, self.cohorts.is_last)
        cost = UNBOUGHT_WEIGHT * self.kappa + sign * self.ahead.final_price / KW_PER_MW
        matrix.add(final, matrix.columns("final deviation", [0, 1], 0, np.inf, cost), sign)

    def _add_holding(self, tier: Tier, awarded_kw: Floats) -> None:
        """The reserve held of a tier, as in `model.batteries`, covers the awards and their buffer."""
        matrix, cohorts, ahead, sign = self.matrix, self.cohorts, self.ahead, tier.sign
        award_kw = ahead.mean(awarded_kw)
        cells = np.flatnonzero((award_kw[cohorts.step] > 0) & (cohorts.firm_share > LEAST_FIRM_SHARE))
        if not len(cells):
            return
        # The first interval's vehicles are known, so it needs no buffer.
        buffer_kw = np.append(0, ahead.mean(awarded_kw * ahead.buffer_share)[1:])
        wanted_kw = award_kw + buffer_kw + sign * np.append(0, ahead.mean(ahead.activation_kw)[1:]) / tier.margin
        wanted_kw[1:] /= cohorts.holding.share(tier)
        share, step = cohorts.firm_share[cells] / tier.margin, cohorts.step[cells]
        idle_kw = share * (cohorts.discharge_kw if sign > 0 else cohorts.power_kw)[cells]
        wanted_kw -= np.bincount(step, idle_kw, len(award_kw))
        covered = matrix.rows(
            f"covered {tier.number}", self.step_keys, np.where(award_kw > 0, wanted_kw, -np.inf), np.inf
        )

        least_kwh = cohorts.least_kwh - cohorts.holding.spare_hours(tier) * cohorts.power_kw
        limit_kwh = (-least_kwh if sign > 0 else cohorts.upper_kwh)[cells]
        # Far from departure the power limit binds first, and the row would only slow the solver.
        assured_kwh = (cohorts.lower_kwh - least_kwh)[cells] * (sign > 0)
        most_kw = (cohorts.power_kw + cohorts.discharge_kw)[cells] / tier.margin
        binding = np.flatnonzero(assured_kwh < tier.sustain_hours * most_kw)
        keys = self.cell_keys[cells[binding]]
        sustain = matrix.rows(
            f"sustain {tier.number}", keys, -np.inf, (limit_kwh - tier.sustain_hours * idle_kw)[binding] + 1e-6
        )
        matrix.add(sustain, self.energy[cells[binding]], -sign)
        unsustained = matrix.columns(f"unsustained {tier.number}", keys, 0, np.inf)
        matrix.add(sustain, unsustained, -tier.sustain_hours)
        matrix.add(covered[step[binding]], unsustained, -1)
        for power, direction in ((self.charge, sign), (self.discharge, -sign)):
            matrix.add(covered[step], power[cells], direction * share)
            matrix.add(sustain, power[cells[binding]], direction * tier.sustain_hours * share[binding])

        matrix.add(covered, self._slack(f"buffer {tier.number}", buffer_kw, BUFFER_WEIGHT))
        weight = np.where(ahead.mean(ahead.bought) > 0.5, SHORTFALL_WEIGHT, INTENDED_WEIGHT)
        weight[0] *= ahead.dearness.get(tier, 1.0)
        matrix.add(covered, self._slack(f"shortfall {tier.number}", np.inf, weight))

    def _slack(self, family: str, most_kw: Floats | float, weight: Floats | float) -> Ints:
        """A column for each step, at `weight` times κ."""
        return self.matrix.columns(family, self.step_keys, 0, most_kw, self.hours * weight * self.kappa)

    def _by_step(self, values: Floats) -> Floats:
        return np.bincount(self.cohorts.step, values, len(self.hours)).astype(float)
