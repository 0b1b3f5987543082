"""The papers' own MILPs, with a binary for each scenario: the yardstick of tests and benchmarks.

They cover the papers' market: upward and downward reserve for single intervals, paid the clearing price. They read
the sessions and scenarios directly, so that they check our model's tables as well as its constraints.
"""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, IMBALANCE, KW_PER_MW, RESERVE_DOWN, RESERVE_UP
from domain.problem import Problem
from optimize.papers.delft.purchase import purchase_cost
from optimize.papers.delft.tariff import Tariff
from optimize.papers.delft.vehicles import VehicleLimits

CHARGE, DISCHARGE = 1, -1
ACTIVATION = {RESERVE_UP: ACTIVATION_UP, RESERVE_DOWN: ACTIVATION_DOWN}
CONSUMPTION = {RESERVE_UP: -1, RESERVE_DOWN: 1}


def form_2018(problem: Problem) -> pyo.ConcreteModel:
    """Van der Linden et al. 2018, (1) to (21), with a minimum volume. It makes one bid per interval and direction."""
    paper = _PaperModel(problem)
    model = paper.model
    bids = list(product(paper.plugged, paper.products))
    model.offered_kw = pyo.Var(paper.cells, paper.products, paper.sides, within=pyo.NonNegativeReals)
    model.accepted = pyo.Var(bids, paper.scenarios, within=pyo.Binary)
    model.bidding = pyo.Var(bids, within=pyo.Binary)
    model.price = pyo.Var(bids)
    for t, name in bids:
        _price_by_big_m(paper, t, name)
        offers = {(i, side): model.offered_kw[i, t, name, side] for i in paper.plugged[t] for side in paper.sides}
        model.rows.add(sum(offers.values()) >= paper.min_kw * model.bidding[t, name])
        for (i, side), offered in offers.items():
            most = paper.limit_kw[side][i, t]
            model.rows.add(offered <= most * model.bidding[t, name])
            for s in paper.scenarios:
                held, accepted = model.held_kw[i, t, name, side, s], model.accepted[t, name, s]
                model.rows.add(held <= offered)
                model.rows.add(held <= most * accepted)
                model.rows.add(held >= offered - most * (1 - accepted))
                paper.add_headroom(i, t, name, side, s)
    return model


def _price_by_big_m(paper: "_PaperModel", t: int, name: str) -> None:
    """(12) to (15): b ≤ λ_s if accepted; if not, b is at least the next higher price, so that ties go together."""
    model, clearing = paper.model, paper.series(name)[:, t]
    levels = np.append(np.unique(clearing), clearing.max() + 1)
    for s in paper.scenarios:
        accepted, above = model.accepted[t, name, s], levels[np.searchsorted(levels, clearing[s]) + 1]
        model.rows.add(model.price[t, name] <= clearing[s] * accepted + levels[-1] * (1 - accepted))
        model.rows.add(model.price[t, name] >= levels[0] * accepted + above * (1 - accepted))


def form_2021(problem: Problem) -> pyo.ConcreteModel:
    """Romero et al. 2021, (25) and (27) to (36): scenarios in order of price, each tied to its predecessor."""
    paper = _PaperModel(problem)
    model = paper.model
    model.accepted = pyo.Var(paper.cells, paper.products, paper.scenarios, within=pyo.Binary)
    model.bidding = pyo.Var(list(paper.plugged), paper.products, paper.scenarios, within=pyo.Binary)
    for t, name in product(paper.plugged, paper.products):
        clearing = paper.series(name)[:, t]
        order = np.argsort(clearing, kind="stable").tolist()
        for before, s in zip([None, *order], order, strict=False):
            bidding = model.bidding[t, name, s]
            if before is not None and clearing[before] == clearing[s]:
                bidding.setub(0)
            volume = sum(_step_up(paper, i, t, name, before, s) for i in paper.plugged[t])
            model.rows.add(volume >= paper.min_kw * bidding)
        model.rows.add(sum(model.bidding[t, name, s] for s in order) <= problem.rules.max_bids)
        for i, side in product(paper.plugged[t], paper.sides):
            paper.add_headroom(i, t, name, side, order[-1])
    return model


def _step_up(paper: "_PaperModel", i: int, t: int, name: str, before: int | None, s: int) -> Any:
    """(27) to (32): a vehicle's volume rises only where its acceptance does, which takes a bid. Returns the rise."""
    model = paper.model

    def rise(variable: pyo.Var, *index: Any) -> Any:
        return variable[*index, s] - (0 if before is None else variable[*index, before])

    begins = rise(model.accepted, i, t, name)
    model.rows.add(begins >= 0)
    model.rows.add(begins <= model.bidding[t, name, s])
    volumes = {side: rise(model.held_kw, i, t, name, side) for side in paper.sides}
    for side, volume in volumes.items():
        model.rows.add(volume >= 0)
        model.rows.add(volume <= paper.limit_kw[side][i, t] * begins)
    return sum(volumes.values())


class _PaperModel:
    """What both forms share: power, the reserve held in each scenario, the batteries and the objective."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.sessions = problem, problem.fleet.known
        vehicles = VehicleLimits.of(self.sessions, problem.horizon)
        self.limit_kw = {CHARGE: vehicles.charge_kw, DISCHARGE: vehicles.discharge_kw}
        self.cells = [(i, t) for i, t in np.argwhere(vehicles.present).tolist()]
        self.plugged: dict[int, list[int]] = defaultdict(list)
        for i, t in self.cells:
            self.plugged[t].append(i)
        self.products = list(problem.rules.reserves)
        self.sides = [CHARGE, DISCHARGE] if problem.settings.fleet.v2g else [CHARGE]
        self.scenarios = list(range(len(problem.scenarios)))
        self.series = problem.scenarios.values
        self.min_kw = problem.rules.min_bid_mw * KW_PER_MW

        self.model = model = pyo.ConcreteModel()
        model.power_kw = pyo.Var(self.cells, self.sides, within=pyo.NonNegativeReals)
        model.discharging = pyo.Var(self.cells, within=pyo.Binary)
        model.held_kw = pyo.Var(self.cells, self.products, self.sides, self.scenarios, within=pyo.NonNegativeReals)
        model.energy_kwh = pyo.Var(self.cells, self.scenarios)
        model.unmet_kwh = pyo.Var(range(len(vehicles)), self.scenarios, within=pyo.NonNegativeReals)
        model.rows = pyo.ConstraintList()
        tariff = Tariff.of(problem)
        net_kw = {
            t: sum(side * model.power_kw[i, t, side] for i in plugged for side in self.sides)
            for t, plugged in self.plugged.items()
        }
        second_stage = pyo.quicksum(
            problem.scenarios.probability[s] * self._add_battery(i, np.flatnonzero(stay).tolist(), s, tariff)
            for i, stay in enumerate(vehicles.present)
            for s in self.scenarios
        )
        model.cost = pyo.Objective(expr=purchase_cost(model, tariff, vehicles, net_kw) + second_stage)

    def add_headroom(self, i: int, t: int, name: str, side: int, s: int) -> None:
        """2018 (4) to (7): a call keeps the power between zero and the limit of the vehicle's mode."""
        model = self.model
        power, held = model.power_kw[i, t, side], model.held_kw[i, t, name, side, s]
        if CONSUMPTION[name] != side:
            model.rows.add(held <= power)
        elif len(self.sides) == 1:
            model.rows.add(power + held <= self.limit_kw[side][i, t])
        else:
            mode = model.discharging[i, t] if side == DISCHARGE else 1 - model.discharging[i, t]
            model.rows.add(power + held <= self.limit_kw[side][i, t] * mode)

    def _add_battery(self, i: int, stay: list[int], s: int, tariff: Tariff) -> Any:
        """2018 (8) to (11) and (20) for one vehicle and scenario. Returns its share of (1)."""
        model, sessions, hours = self.model, self.sessions, self.problem.horizon.step_hours
        room, imbalance = sessions.room_kwh[i], self.series(IMBALANCE)[s]
        activation = {name: CONSUMPTION[name] * self.series(ACTIVATION[name])[s] for name in self.products}
        clearing = {name: self.series(name)[s] for name in self.products}
        costs, before = [(tariff.unmet_per_kwh or 0) * model.unmet_kwh[i, s]], 0
        for t in stay:
            gain, energy = 0, model.energy_kwh[i, t, s]
            for side in self.sides:
                held = {name: model.held_kw[i, t, name, side, s] for name in self.products}
                net = side * model.power_kw[i, t, side] + sum(activation[name][t] * held[name] for name in held)
                gain += net * hours / (1 if side == CHARGE else sessions.round_trip)
                costs += [
                    (activation[name][t] * imbalance[t] - clearing[name][t]) * hours / KW_PER_MW * held[name]
                    for name in held
                ]
                if side == DISCHARGE:
                    costs.append(-tariff.wear * net)
            energy.bounds = (sessions.floor_kwh[i], room)
            model.rows.add(energy == before + gain)
            if self.problem.settings.sdir.linear_taper:
                fastest = model.power_kw[i, t, CHARGE] + model.held_kw[i, t, RESERVE_DOWN, CHARGE, s]
                model.rows.add(
                    fastest * (room - sessions.taper_kwh[i]) <= self.limit_kw[CHARGE][i, t] * (room - energy)
                )
            before = energy
        if tariff.unmet_per_kwh is None:
            model.unmet_kwh[i, s].setub(0)
        model.rows.add(before + model.unmet_kwh[i, s] >= sessions.need_kwh[i])
        return pyo.quicksum(costs)
