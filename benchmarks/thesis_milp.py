"""The MILP of Faria 2019 as the thesis states it, (3.11) to (3.32), with its slips corrected.

It shares no constraint with fleetbid's model, so it serves as the benchmark's baseline and as the tests' reference.
"""

from itertools import product
from typing import Any

import pyomo.environ as pyo

from benchmarks.vans import BATTERY_KWH, CHARGER_KW, VanDay
from domain.market.series import KW_PER_MW
from domain.settings import Settings

BIG_M = 1000.0


def thesis_model(day: VanDay, settings: Settings) -> pyo.ConcreteModel:
    """Minimises cost, which is the thesis's revenue with its sign changed."""
    rules, (count, vans, hours) = settings.market, day.trip_kwh.shape
    assert rules.max_bid_mw
    model = pyo.ConcreteModel()
    model.rows = pyo.ConstraintList()
    model.volume = pyo.Var(range(hours), bounds=(0, None))
    model.offered = pyo.Var(range(hours), within=pyo.Binary)
    model.skip = pyo.Var(range(count), range(hours), within=pyo.Binary)
    for t in range(hours):
        model.rows.add(model.volume[t] >= rules.min_bid_mw * KW_PER_MW * model.offered[t])
        model.rows.add(model.volume[t] <= rules.max_bid_mw * KW_PER_MW * model.offered[t])
        model.rows.add(sum(model.skip[s, t] for s in range(count)) <= settings.chance.risk * count)
    _add_vans(model, day, settings)
    _add_activation(model, day, settings)
    penalty = rules.penalty_per_mw_hour(day.reserve_price)
    recourse = pyo.quicksum(
        penalty[t] * (model.short_up[s, t] + model.short_down[s, t])
        + day.energy_price[t] * sum(_charge(model, (s, v, t)) - _discharge(model, (s, v, t)) for v in range(vans))
        for s, t in model.skip
    )
    payment = pyo.quicksum(day.reserve_price[t] * model.volume[t] for t in range(hours))
    model.objective = pyo.Objective(expr=(recourse / count - payment) / KW_PER_MW)
    return model


def _charge(model: pyo.ConcreteModel, at: tuple[int, int, int]) -> Any:
    return model.charge[at] - model.charge_up[at] + model.charge_down[at]


def _discharge(model: pyo.ConcreteModel, at: tuple[int, int, int]) -> Any:
    return model.discharge[at] + model.discharge_up[at] - model.discharge_down[at]


def _add_balance(model: pyo.ConcreteModel, residual: Any, skip: Any | None) -> None:
    if skip is None:
        model.rows.add(residual == 0)
    else:
        model.rows.add(residual <= BIG_M * skip)
        model.rows.add(residual >= -BIG_M * skip)


def _add_vans(model: pyo.ConcreteModel, day: VanDay, settings: Settings) -> None:
    """(3.22) to (3.29) and (3.31)."""
    fleet, (count, vans, hours) = settings.fleet, day.trip_kwh.shape
    every = list(product(range(count), range(vans), range(hours)))
    for name in ("charge", "charge_up", "charge_down", "discharge", "discharge_up", "discharge_down"):
        model.add_component(name, pyo.Var(every, bounds=(0, None)))
    model.discharging = pyo.Var(every, within=pyo.Binary)
    model.stored = pyo.Var(every, bounds=(fleet.floor_share * BATTERY_KWH, BATTERY_KWH))
    for at in every:
        s, v, t = at
        limit_kw = CHARGER_KW * bool(day.reliability[v, t])
        model.rows.add(model.charge_up[at] <= model.charge[at])
        model.rows.add(model.charge[at] + model.charge_down[at] <= limit_kw * (1 - model.discharging[at]))
        model.rows.add(model.discharge[at] + model.discharge_up[at] <= limit_kw * fleet.v2g * model.discharging[at])
        model.rows.add(model.discharge_down[at] <= model.discharge[at])
        before = model.stored[s, v, t - 1] if t else day.start_kwh[v]
        gain = fleet.charge_efficiency * _charge(model, at) - _discharge(model, at) / fleet.discharge_efficiency
        skippable = settings.chance.constraint == "charge" and limit_kw
        _add_balance(
            model, before + gain - day.trip_kwh[at] - model.stored[at], model.skip[s, t] if skippable else None
        )
        if t == hours - 1 and (band := settings.chance.end_band):
            model.stored[at].bounds = band[0] * BATTERY_KWH, band[1] * BATTERY_KWH


def _add_activation(model: pyo.ConcreteModel, day: VanDay, settings: Settings) -> None:
    """(3.17) to (3.21) and (3.30)."""
    assert settings.market.fixed_activation_mw
    for name in ("up", "down", "short_up", "short_down"):
        model.add_component(name, pyo.Var(list(model.skip), bounds=(0, None)))
    for s, t in model.skip:
        for total, charge, discharge in (
            (model.up, model.charge_up, model.discharge_up),
            (model.down, model.charge_down, model.discharge_down),
        ):
            given = (chance * (charge[s, v, t] + discharge[s, v, t]) for v, chance in enumerate(day.reliability[:, t]))
            model.rows.add(total[s, t] == sum(given))
            model.rows.add(total[s, t] <= model.volume[t])
        call = day.activation[s, t] * settings.market.fixed_activation_mw * KW_PER_MW * model.offered[t]
        residual = model.down[s, t] - model.up[s, t] + model.short_down[s, t] - model.short_up[s, t] - call
        _add_balance(model, residual, model.skip[s, t] if settings.chance.constraint == "activation" else None)
