"""The vehicles' side of the model as a linear program, for given bid prices. `model.py` states it in Pyomo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.instance import Instance
from optimize.solver.matrix import Entries, Matrix, Vertex


@dataclass(frozen=True)
class Schedule:
    """What vehicles do for some bids."""

    charge_kw: Floats
    discharge_kw: Floats
    held_kw: Floats
    """Vehicles by links by mode: reserve held while charging and, if there are modes, while discharging."""

    @property
    def net_kw(self) -> Floats:
        return self.charge_kw - self.discharge_kw


class VehicleProgram:
    """Vehicles that hold reserve for some bids, each as it likes. A solve may move a bid to another price."""

    def __init__(self, instance: Instance, offers: Ints) -> None:
        self.instance, self.matrix, self.links = instance, Matrix(), instance.offers.links(offers)
        vehicles, tariff = instance.vehicles, instance.tariff
        self.cells = self._vehicle, self.interval = np.nonzero(vehicles.present)
        buying, selling = tariff.best_prices()
        self.charge = self.matrix.columns(0, vehicles.charge_kw[self.cells], buying[self.interval])
        self.discharge = np.empty(0, np.int64)
        if instance.v2g:
            limit = vehicles.discharge_kw[self.cells]
            self.discharge = self.matrix.columns(0, limit, tariff.wear - selling[self.interval])
        self.modes = self.matrix.columns(0, np.ones(len(self.charge) * instance.has_modes))
        self._add_reserve()
        self._add_headroom()
        self._taper_rows = np.empty((0, 1), np.int64), np.empty(0, np.int64)
        self.energy_rows = self._add_steps() if instance.stepwise else self._add_departures()

    def _add_reserve(self) -> None:
        """A column for each link, vehicle plugged in throughout, and mode."""
        instance, vehicles, links = self.instance, self.instance.vehicles, self.links
        spans = [vehicles.firm_charge_kw, vehicles.firm_discharge_kw] if instance.has_modes else [instance.span_kw]
        span_kw = np.stack(spans, axis=2)[:, links.interval]
        self.link, self.holder, self.mode = np.nonzero(span_kw.transpose(1, 0, 2))
        self.bid, interval = links.bid[self.link], links.interval[self.link]
        self._cell = (np.cumsum(vehicles.present).reshape(vehicles.present.shape) - 1)[self.holder, interval]
        self._up, self._down, self._inverse_derating = (
            links.up[self.link],
            links.down[self.link],
            instance.inverse_derating[interval],
        )
        self._margin = instance.rules.power_margin * self._inverse_derating
        self.most_kw = span_kw[self.holder, self.link, self.mode] / self._margin / (1 + (self._up & self._down))
        self.held = self.matrix.columns(0, self.most_kw)
        self.drain = np.where(self.mode, 1 / instance.round_trip, 1.0)

    def _limit(self, among: Any, weight: Floats, limit: Floats, terms: list[tuple[Ints, Any]]) -> None:
        """Σ weight × reserve + Σ factor × column ≤ limit, in each cell that has any of the reserve `among`.

        The limit and the columns are by cell, and perhaps by path.
        """
        cells, row = np.unique(self._cell[among], return_inverse=True)
        if not len(cells):
            return
        paths = terms[0][0].reshape(len(limit), -1).shape[1]
        rows = self.matrix.rows(np.full(paths, -np.inf), limit[cells, None])
        self.matrix.add(rows[row], self.held[among, None], weight[among, None])
        for columns, factor in terms:
            self.matrix.add(rows, columns.reshape(len(limit), -1)[cells], factor)

    def _add_headroom(self) -> None:
        """−D ≤ c − d − m r↑ and c − d + m r↓ ≤ C; with modes, each side of zero on its own, as in `model.py`."""
        vehicles, margin = self.instance.vehicles, self._margin
        charge_kw, discharge_kw = vehicles.charge_kw[self.cells], vehicles.discharge_kw[self.cells]
        if not self.instance.has_modes:
            net = [(self.charge, 1), (self.discharge, -1)][: 1 + self.instance.v2g]
            self._limit(self._up, margin, discharge_kw, [(columns, -sign) for columns, sign in net])
            self._limit(self._down, margin, charge_kw, net)
            return
        for mode, power, raising, lowering, limit, slope in (
            (0, self.charge, self._down, self._up, charge_kw, charge_kw),
            (1, self.discharge, self._up, self._down, np.zeros(len(charge_kw)), -discharge_kw),
        ):
            self._limit(lowering & (self.mode == mode), margin, np.zeros(len(limit)), [(power, -1)])
            rows, among = self.matrix.rows(-np.inf, limit), raising & (self.mode == mode)
            self.matrix.add(rows, power)
            self.matrix.add(rows, self.modes, slope)
            self.matrix.add(rows[self._cell[among]], self.held[among], margin[among])

    def _unmet(self) -> Ints:
        """Columns by vehicle and path."""
        cost = (self.instance.tariff.unmet_per_kwh or 0) * self.instance.offers.path_probability
        return self.matrix.columns(0, self.instance.most_unmet_kwh[:, None], cost)

    def _add_departures(self) -> Ints:
        """target ≤ planned + activated + unmet ≤ room, on each path. Returns each reserve column's rows."""
        matrix, vehicles = self.matrix, self.instance.vehicles
        planned = matrix.columns(0, vehicles.charge_kw.sum(axis=1) * self.instance.hours)
        totals = matrix.rows(0, np.zeros(len(vehicles)))
        matrix.add(totals, planned, -1)
        matrix.add(totals[self._vehicle], self.charge, self.instance.hours)
        unmet = self._unmet()
        rows = matrix.rows(np.broadcast_to(vehicles.target_kwh[:, None], unmet.shape), vehicles.upper_kwh[:, -1:])
        matrix.add(rows, planned[:, None])
        matrix.add(rows, unmet)
        return rows[self.holder]

    def _add_steps(self) -> Ints:
        """The energy after each interval on each path, and all that limits it. Returns each reserve column's rows."""
        instance, matrix, vehicles = self.instance, self.matrix, self.instance.vehicles
        paths = np.zeros(len(instance.offers.path_probability))
        lower, priced = vehicles.lower_kwh[self.cells], instance.tariff.unmet_per_kwh is not None
        least = vehicles.floor_kwh[self.cells] if priced else lower
        energy = matrix.columns(least[:, None], vehicles.upper_kwh[self.cells][:, None], paths)
        rows = matrix.rows(0, np.zeros(energy.shape))
        later = np.flatnonzero(np.diff(self._vehicle) == 0) + 1
        matrix.add(rows, energy, -1)
        matrix.add(rows[later], energy[later - 1])
        matrix.add(rows, self.charge[:, None], instance.hours)
        if instance.v2g:
            matrix.add(rows, self.discharge[:, None], -instance.hours / instance.round_trip)
        above_lower = [(energy, -1)]
        if priced:
            above_lower.append((self._unmet()[self._vehicle], -1))
            leaving = vehicles.leaving[self.cells] > 0
            targets = matrix.rows(paths - np.inf, -lower[leaving, None])
            for columns, factor in above_lower:
                matrix.add(targets, columns[leaving], factor)
        if instance.rules.sustain_hours:
            sustained = instance.rules.sustain_hours * self._inverse_derating
            self._limit(self._up, sustained, -lower, above_lower)
            self._limit(self._down, sustained, vehicles.room_kwh[self.cells], [(energy, 1)])
        self._add_taper(energy)
        return rows[self._cell]

    def _add_taper(self, energy: Ints) -> None:
        """c + slope × e + m r↓ ≤ the taper's limit. Which paths accept r↓ depends on its price, so `solve` adds it."""
        slope, limit_kw = self.instance.vehicles.taper_per_hour[self.cells], self.instance.vehicles.taper_kw[self.cells]
        tapered = slope > 0
        rows = self.matrix.rows(np.full(energy.shape[1], -np.inf), limit_kw[tapered, None])
        self.matrix.add(rows, self.charge[tapered, None])
        self.matrix.add(rows, energy[tapered], slope[tapered, None])
        among = np.flatnonzero(tapered[self._cell] & self._down & (self.mode == 0))
        self._taper_rows = rows[(np.cumsum(tapered) - 1)[self._cell[among]]], among

    def solve(
        self, offers: Ints, start: Vertex | None = None, cutoff: float = np.inf, surcharge: Floats | float = 0.0
    ) -> Vertex:
        """The best plan with each bid at the price of one of `offers`, and a `surcharge` on each reserve column."""
        table = self.instance.offers
        offer, offset = offers[self.bid], self.links.offset[self.link]
        energy = table.energy_kwh[offer, :, offset]
        wear = self.mode * (energy @ table.path_probability) * -self.instance.tariff.wear / self.instance.hours
        self.matrix.cost[self.held] = table.cost[offer, offset] + wear + surcharge
        rows, among = self._taper_rows
        entries: list[Entries] = [
            [self.energy_rows, self.held[:, None], energy * self.drain[:, None]],
            [rows, self.held[among, None], table.called[offer[among]] * self._margin[among, None]],
        ]
        return self.matrix.solve(entries, start, cutoff)

    def discharging_share(self, vertex: Vertex) -> Floats:
        """By cell: how much of its power and reserve is in the discharging mode."""
        values = vertex.values.clip(min=0)
        used = np.column_stack([values[self.charge], values[self.discharge]])
        np.add.at(used, (self._cell, self.mode), values[self.held])
        return used[:, 1] / np.maximum(used.sum(axis=1), 1e-9)

    def schedule(self, vertex: Vertex) -> Schedule:
        values, shape = vertex.values.clip(min=0), self.instance.vehicles.present.shape
        charge_kw, discharge_kw = np.zeros(shape), np.zeros(shape)
        charge_kw[self.cells] = values[self.charge]
        if self.instance.v2g:
            discharge_kw[self.cells] = values[self.discharge]
        held_kw = np.zeros((shape[0], len(self.links), 1 + self.instance.has_modes))
        held_kw[self.holder, self.link, self.mode] = values[self.held]
        return Schedule(charge_kw, discharge_kw, held_kw)
