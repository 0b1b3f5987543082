"""What the fleet's planned power costs, before any reserve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from domain.market.clearing import IMBALANCE_SPREAD_SHARE
from domain.market.series import ENERGY, IMBALANCE, KW_PER_MW
from domain.problem import Problem
from domain.timegrid import Floats, Ints


@dataclass(frozen=True)
class Tariff:
    """Costs of one kW for one interval, scenarios by intervals.

    All net power is charged at `energy`. Where purchases are flat, power above its period's purchase costs `over`
    on top, and power below it `under`.
    """

    probability: Floats
    energy: Floats
    over: Floats
    under: Floats
    period: Ints
    """The flat purchase that each interval belongs to, or -1 if its power need not be flat."""
    trades: bool
    """The purchase is free, but imbalance must share its sign. Otherwise it is the period's mean power."""
    wear: float
    """Cost of discharging one kW for one interval."""
    unmet_per_kwh: float | None
    """Cost of a metered kWh missing at departure. None forbids it."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        rules, fleet, scenarios = problem.rules, problem.settings.fleet, problem.scenarios
        trades = problem.settings.sdir.imbalance_trade
        per_kw = problem.horizon.step_hours / KW_PER_MW
        interval = np.arange(len(problem.horizon))
        length = rules.energy_minutes // problem.horizon.minutes
        period = interval // length
        totals = np.add.reduceat(scenarios.values(ENERGY), interval[::length], axis=1)
        energy = (totals / np.bincount(period))[:, period] * per_kw
        if trades:
            over = scenarios.values(IMBALANCE, scenarios.values(ENERGY)) * per_kw - energy
        else:  # Whatever the imbalance price, a deviation is planned as a cost, never as a bet.
            over = IMBALANCE_SPREAD_SHARE * np.abs(energy)
        flat = (interval < len(problem.grid)) & (trades or (rules.flat_energy and length > 1))
        unmet = rules.unmet_per_mwh
        return cls(
            probability=scenarios.probability,
            energy=energy,
            over=over * flat,
            under=(-over if trades else over) * flat,
            period=np.where(flat, period, -1),
            trades=trades,
            wear=fleet.wear_per_kwh * problem.horizon.step_hours,
            unmet_per_kwh=None if unmet is None else unmet * fleet.charge_efficiency / KW_PER_MW,
        )

    def periods(self) -> list[Ints]:
        """The intervals of each flat purchase."""
        return [np.flatnonzero(self.period == period) for period in range(self.period.max(initial=-1) + 1)]

    def purchase_kw(self, net_kw: Floats) -> Floats:
        """The cheapest purchase that the rules allow for a net power."""
        purchase = net_kw.copy()
        premium = self.probability @ self.over
        for intervals in self.periods():
            power = net_kw[intervals]
            if self.trades:
                common = max(power.min(), 0) + min(power.max(), 0)
                purchase[intervals] = common if common * premium[intervals].sum() >= 0 else 0
            else:
                purchase[intervals] = power.mean()
        return purchase

    def costs(self, net_kw: Floats) -> Floats:
        """Scenarios by intervals: the cost of a net power."""
        deviation = net_kw - self.purchase_kw(net_kw)
        return self.energy * net_kw + self.over * deviation.clip(min=0) - self.under * deviation.clip(max=0)

    def best_prices(self) -> tuple[Floats, Floats]:
        """The least that a kW charged can cost and the most that a kW discharged can earn, whatever others do."""
        energy, premium = self.probability @ self.energy, self.probability @ self.over * self.trades
        return energy + premium.clip(max=0), energy + premium.clip(min=0)
