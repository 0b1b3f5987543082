"""The stochastic model in Pyomo. docs/models/known-sessions.md derives it.

Symbols: i vehicle, t interval, w path, k offer (a product, block and price), Δ the interval in hours; c and d
charging and discharging power, r reserve held, e energy, f unmet energy; V an offer's volume, y whether it is bid.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.timegrid import Ints
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.purchase import purchase_cost

Cell = tuple[int, int]


@dataclass(frozen=True)
class Reserve:
    """One variable r: what a vehicle holds for an offer in one interval and mode."""

    kw: Any
    offer: int
    offset: int
    discharging: bool
    up: bool
    down: bool


def build_model(instance: Instance, offers: Ints) -> pyo.ConcreteModel:
    """The mixed-integer model over some of the instance's offers. Its binaries do not grow with a charge-only fleet."""
    model, vehicles = pyo.ConcreteModel(), instance.vehicles
    cells = [(i, t) for i, t in np.argwhere(vehicles.present).tolist()]
    model.charge_kw = pyo.Var(cells, bounds=lambda _, i, t: (0, vehicles.charge_kw[i, t]))
    model.discharge_kw = pyo.Var(cells, bounds=lambda _, i, t: (0, vehicles.discharge_kw[i, t]))
    model.discharging = pyo.Var(cells if instance.has_modes else [], within=pyo.Binary)
    _add_bids(model, instance, offers)
    reserves = _add_reserve(model, instance, offers)
    _add_headroom(model, instance, reserves)
    _add_batteries(model, instance, reserves)
    if instance.stepwise:
        _add_sustain(model, instance, reserves)
        _add_taper(model, instance, reserves)
    _add_objective(model, instance, reserves)
    return model


def _add_bids(model: pyo.ConcreteModel, instance: Instance, offers: Ints) -> None:
    """V_k ≥ minimum × y_k and V_k a multiple of the step; in each auction Σ y_k ≤ max_bids and Σ V_k ≤ its limit."""
    model.bid = pyo.Var(offers.tolist(), within=pyo.Binary)
    model.volume_kw = pyo.Var(offers.tolist(), within=pyo.NonNegativeReals)
    model.steps = pyo.Var(offers.tolist() if instance.step_kw else [], within=pyo.NonNegativeIntegers)
    model.bids = pyo.ConstraintList()
    for k in model.bid:
        model.bids.add(model.volume_kw[k] >= instance.min_kw * model.bid[k])
    for k in model.steps:
        model.bids.add(model.volume_kw[k] == instance.step_kw * model.steps[k])
    for auction in np.unique(instance.offers.auction[offers]):
        rivals = offers[instance.offers.auction[offers] == auction].tolist()
        model.bids.add(sum(model.bid[k] for k in rivals) <= instance.rules.max_bids)
        model.bids.add(sum(model.volume_kw[k] for k in rivals) <= instance.offers.limit_kw[auction])


def _add_reserve(model: pyo.ConcreteModel, instance: Instance, offers: Ints) -> dict[Cell, list[Reserve]]:
    """Σ_i r_itk = V_k in each interval of the block, and r_itk ≤ R_it y_k with R the most that i can hold.

    One row for each vehicle, rather than one for the fleet, is what makes the relaxation tight.
    """
    links, vehicles = instance.offers.links(offers), instance.vehicles
    model.held_kw = pyo.VarList(within=pyo.NonNegativeReals)
    model.reserve = pyo.ConstraintList()
    reserves: dict[Cell, list[Reserve]] = {cell: [] for cell in model.charge_kw}
    for k, offset, t, up, down in zip(
        offers[links.bid].tolist(), links.offset, links.interval.tolist(), links.up, links.down, strict=True
    ):
        total = 0
        for i in np.flatnonzero(vehicles.firm_charge_kw[:, t]).tolist():
            held = [model.held_kw.add() for _ in range(1 + instance.has_modes)]
            reserves[i, t] += [Reserve(kw, k, offset, bool(mode), up, down) for mode, kw in enumerate(held)]
            headroom_per_kw = instance.rules.power_margin * instance.inverse_derating[t] * (2 if up and down else 1)
            model.reserve.add(sum(held) <= instance.span_kw[i, t] / headroom_per_kw * model.bid[k])
            total += sum(held)
        model.reserve.add(total == model.volume_kw[k])
    return reserves


def _add_headroom(model: pyo.ConcreteModel, instance: Instance, reserves: dict[Cell, list[Reserve]]) -> None:
    """With margin m: −D ≤ c − d − m r↑ and c − d + m r↓ ≤ C.

    With modes (2018 (4) to (7)), a binary δ picks the side of zero on which all of that stays:
    m r↑ ≤ c, c + m r↓ ≤ C (1 − δ) for reserve held while charging; m r↓ ≤ d, d + m r↑ ≤ D δ while discharging.
    """
    model.headroom = pyo.ConstraintList()
    for cell, held in reserves.items():
        margin = instance.rules.power_margin * instance.inverse_derating[cell[1]]
        up = [margin * sum(r.kw for r in held if r.up and r.discharging == mode) for mode in (False, True)]
        down = [margin * sum(r.kw for r in held if r.down and r.discharging == mode) for mode in (False, True)]
        charge, discharge = model.charge_kw[cell], model.discharge_kw[cell]
        if instance.has_modes:
            model.headroom.add(up[0] <= charge)
            model.headroom.add(charge + down[0] <= charge.ub * (1 - model.discharging[cell]))
            model.headroom.add(down[1] <= discharge)
            model.headroom.add(discharge + up[1] <= discharge.ub * model.discharging[cell])
        else:
            model.headroom.add(charge - discharge - up[0] >= -discharge.ub)
            model.headroom.add(charge - discharge + down[0] <= charge.ub)


def _add_batteries(model: pyo.ConcreteModel, instance: Instance, reserves: dict[Cell, list[Reserve]]) -> None:
    """e_itw = e_i,t−1,w + Δ (c − d / η) + Σ_k a_ktw r_itk, within the battery; e + f ≥ the target at departure.

    η is the round trip, which also divides reserve held while discharging, and a the energy that a kW of the offer
    moves on the path. A battery that only fills has its balance drawn once, at departure.
    """
    vehicles, paths = instance.vehicles, range(len(instance.offers.path_probability))
    checked = [cell for cell in reserves if instance.stepwise or (cell[0], cell[1] + 1) not in reserves]
    model.energy_kwh = pyo.Var(
        checked, paths, bounds=lambda _, i, t, w: (vehicles.floor_kwh[i, t], vehicles.upper_kwh[i, t])
    )
    most_unmet_kwh = instance.most_unmet_kwh
    model.unmet_kwh = pyo.Var(range(len(vehicles)), paths, bounds=lambda _, i, w: (0, most_unmet_kwh[i]))
    model.batteries = pyo.ConstraintList()
    for w in paths:
        moved = instance.offers.energy_kwh[:, w].tolist()
        terms: dict[int, list[Any]] = defaultdict(list)
        for (i, t), held in reserves.items():
            terms[i] += [
                instance.hours * model.charge_kw[i, t],
                -instance.hours / instance.round_trip * model.discharge_kw[i, t],
            ]
            terms[i] += [
                moved[r.offer][r.offset] / (instance.round_trip if r.discharging else 1) * r.kw
                for r in held
                if moved[r.offer][r.offset]
            ]
            if (i, t, w) in model.energy_kwh:
                energy = model.energy_kwh[i, t, w]
                model.batteries.add(energy == pyo.quicksum(terms[i]))
                terms[i] = [energy]
                if vehicles.leaving[i, t]:
                    model.batteries.add(energy + model.unmet_kwh[i, w] >= vehicles.lower_kwh[i, t])


def _add_sustain(model: pyo.ConcreteModel, instance: Instance, reserves: dict[Cell, list[Reserve]]) -> None:
    """For sustain time s: e + f − s r↑ ≥ the least that still reaches the target, and e + s r↓ ≤ the room."""
    model.sustain = pyo.ConstraintList()
    for i, t, w in model.energy_kwh if instance.rules.sustain_hours else ():
        energy, held, hours = (
            model.energy_kwh[i, t, w],
            reserves[i, t],
            instance.rules.sustain_hours * instance.inverse_derating[t],
        )
        up, down = sum(r.kw for r in held if r.up), sum(r.kw for r in held if r.down)
        model.sustain.add(energy + model.unmet_kwh[i, w] - hours * up >= instance.vehicles.lower_kwh[i, t])
        model.sustain.add(energy + hours * down <= instance.vehicles.room_kwh[i, t])


def _add_taper(model: pyo.ConcreteModel, instance: Instance, reserves: dict[Cell, list[Reserve]]) -> None:
    """2018 (20): c + m r↓ ≤ C (room − e) / (room − taper threshold), for the reserve that the path accepts."""
    model.taper = pyo.ConstraintList()
    vehicles, called = instance.vehicles, instance.offers.called
    for i, t, w in model.energy_kwh:
        if slope := vehicles.taper_per_hour[i, t]:
            down = sum(r.kw for r in reserves[i, t] if r.down and not r.discharging and called[r.offer, w])
            fastest = model.charge_kw[i, t] + instance.rules.power_margin * instance.inverse_derating[t] * down
            model.taper.add(fastest <= vehicles.taper_kw[i, t] - slope * model.energy_kwh[i, t, w])


def _add_objective(model: pyo.ConcreteModel, instance: Instance, reserves: dict[Cell, list[Reserve]]) -> None:
    """The purchase, plus each offer's expected cost, wear on what is discharged, and the price of unmet energy."""
    offers, tariff = instance.offers, instance.tariff
    net_kw: dict[int, Any] = defaultdict(int)
    for i, t in reserves:
        net_kw[t] += model.charge_kw[i, t] - model.discharge_kw[i, t]
    spared_wear = np.einsum("w,kwt->kt", offers.path_probability, offers.energy_kwh) * tariff.wear / instance.hours
    reserve = pyo.quicksum(
        (offers.cost[r.offer, r.offset] - r.discharging * spared_wear[r.offer, r.offset]) * r.kw
        for held in reserves.values()
        for r in held
    )
    wear = tariff.wear * pyo.quicksum(model.discharge_kw.values())
    unmet_kwh = pyo.quicksum(offers.path_probability[w] * model.unmet_kwh[i, w] for i, w in model.unmet_kwh)
    unmet = (tariff.unmet_per_kwh or 0) * unmet_kwh + instance.fixed_cost
    model.cost = pyo.Objective(expr=purchase_cost(model, tariff, instance.vehicles, net_kw) + reserve + wear + unmet)
