"""The day-ahead purchase in Pyomo, shared by our model and the papers' two."""

from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo

from optimize.papers.delft.tariff import Tariff
from optimize.papers.delft.vehicles import VehicleLimits


def purchase_cost(model: pyo.ConcreteModel, tariff: Tariff, vehicles: VehicleLimits, net_kw: Mapping[int, Any]) -> Any:
    """Add the purchase for a net power, given in the intervals that have one, and return its expected cost.

    n_t = b_h + o_t − u_t, with b the flat purchase and o, u ≥ 0 the power over and under it. Without imbalance
    trade Σ_t (o_t − u_t) = 0 in each period. With it, a binary q_h gives b and the imbalance one sign (2018 (21)):
    −M (1 − q_h) ≤ b_h ≤ M q_h, o_t ≤ M q_h, u_t ≤ M (1 − q_h).
    """
    energy, over, under = (tariff.probability @ cost for cost in (tariff.energy, tariff.over, tariff.under))
    periods = [period.tolist() for period in tariff.periods() if any(interval in net_kw for interval in period)]
    flat = [interval for period in periods for interval in period]
    model.bought_kw = pyo.Var(range(len(periods)))
    model.buying = pyo.Var(range(len(periods)), within=pyo.Binary)
    model.over_kw, model.under_kw = (pyo.Var(flat, within=pyo.NonNegativeReals) for _ in range(2))
    model.purchase = pyo.ConstraintList()
    most_kw, least_kw = vehicles.charge_kw.sum(axis=0).max(), -vehicles.discharge_kw.sum(axis=0).max()
    for number, period in enumerate(periods):
        bought, buying = model.bought_kw[number], model.buying[number]
        for t in period:
            model.purchase.add(bought + model.over_kw[t] - model.under_kw[t] == net_kw.get(t, 0))
        if not tariff.trades:
            model.purchase.add(sum(model.over_kw[t] - model.under_kw[t] for t in period) == 0)
            continue
        model.purchase.add(bought <= most_kw * buying)
        model.purchase.add(bought >= least_kw * (1 - buying))
        for t in period:
            model.purchase.add(model.over_kw[t] <= most_kw * buying)
            model.purchase.add(model.under_kw[t] <= -least_kw * (1 - buying))
    deviation = sum(over[t] * model.over_kw[t] + under[t] * model.under_kw[t] for t in flat)
    return sum(energy[t] * power for t, power in net_kw.items()) + deviation
