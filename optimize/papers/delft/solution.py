"""A finished solution, what it costs in every scenario, and the plan that reports it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from domain.market.bids import Bid
from domain.market.series import KW_PER_MW
from domain.plan import Plan, SolverStatus
from domain.problem import Problem
from domain.scenarios import cvar
from domain.timegrid import Floats, Ints
from optimize.model.bids import energy_bids, reserve_bid
from optimize.papers.delft.case import Case
from optimize.papers.delft.fleet_program import TOLERANCE_KW
from optimize.papers.delft.offers import Auction
from optimize.papers.delft.program import Schedule
from optimize.papers.delft.tariff import Tariff


@dataclass(frozen=True)
class Score:
    probability: Floats
    interval_costs: Floats
    """Scenarios by intervals."""
    unmet_costs: Floats
    unmet_kwh: Floats
    overflow_kwh: Floats
    """By scenario: energy at departure beyond the batteries' room. Only scenarios not planned for can have any."""

    @property
    def cost(self) -> float:
        return float(self.probability @ (self.interval_costs.sum(axis=1) + self.unmet_costs))


@dataclass(frozen=True)
class Solution:
    case: Case
    offers: Ints
    schedule: Schedule
    bound: float = -np.inf

    def bounded(self, bound: float) -> Self:
        return replace(self, bound=float(max(self.bound, bound)))

    @property
    def gap(self) -> float:
        return max(self.score.cost - self.bound, 0) / gap_scale(self.case)

    @property
    def proven(self) -> bool:
        return self.gap <= self.case.problem.settings.solver.gap + 1e-5

    @property
    def volume_kw(self) -> Floats:
        """What is bid for each of `offers`."""
        held_kw = self.schedule.held_kw.sum(axis=(0, 2))[self.case.offers.links(self.offers).offset == 0]
        return np.where(held_kw > TOLERANCE_KW, self.case.nearest_kw(held_kw), 0.0)

    @cached_property
    def score(self) -> Score:
        return self.scored_on(self.case.problem)

    def scored_on(self, problem: Problem) -> Score:
        """The outcome in another problem's scenarios, with the same sessions, rules and grid."""
        case, schedule, tariff = self.case, self.schedule, Tariff.of(problem)
        auctions = {(auction.product, auction.block.start): auction for auction in Auction.all_of(problem)}
        costs = tariff.costs(schedule.net_kw.sum(axis=0)) + tariff.wear * schedule.discharge_kw.sum(axis=0)
        planned_kwh = (schedule.charge_kw - schedule.discharge_kw / case.round_trip).sum(axis=1) * case.hours
        energy_kwh = np.tile(planned_kwh, (len(costs), 1))
        links = case.offers.links(self.offers)
        for bid, offer in enumerate(self.offers):
            planned = case.offers.auctions[case.offers.auction[offer]]
            auction, price = auctions[planned.product, planned.block.start], case.offers.price[[offer]]
            held_kw, moved_kwh = schedule.held_kw[:, links.bid == bid], auction.energy_kwh(price)[0]
            discharging_kw = held_kw[:, :, 1:].sum(axis=2)
            costs[:, auction.block] += auction.costs(price)[0] * held_kw.sum(axis=(0, 2))
            costs[:, auction.block] -= moved_kwh * discharging_kw.sum(axis=0) * tariff.wear / case.hours
            energy_kwh += moved_kwh @ (held_kw[:, :, 0] + discharging_kw / case.round_trip).T
        unmet_kwh = (case.vehicles.target_kwh - energy_kwh).clip(min=0).sum(axis=1) + case.unreachable_kwh
        overflow_kwh = (energy_kwh - case.vehicles.upper_kwh[:, -1]).clip(min=0).sum(axis=1)
        return Score(tariff.probability, costs, unmet_kwh * (tariff.unmet_per_kwh or 0), unmet_kwh, overflow_kwh)

    def plan(self) -> Plan:
        case, problem, score = self.case, self.case.problem, self.score
        net_kw = self.schedule.net_kw.sum(axis=0)
        purchases = energy_bids(case.rules, problem.grid, case.tariff.purchase_kw(net_kw), may_sell=case.v2g)
        day_costs = score.interval_costs[:, : len(problem.grid)].sum(axis=1) + score.unmet_costs
        status = SolverStatus.OPTIMAL if self.proven else SolverStatus.FEASIBLE
        return Plan(
            bids=(*purchases, *self._reserve_bids()),
            grid=problem.horizon,
            power_kw=net_kw,
            expected_cost=float(score.probability @ day_costs),
            status=SolverStatus.TIME_LIMIT if case.out_of_time else status,
            bound=self.bound if np.isfinite(self.bound) else None,
            gap=self.gap if np.isfinite(self.bound) else None,
            scenario_costs=day_costs,
            cvar=cvar(day_costs, score.probability, problem.settings.bid.cvar_share),
            schedule=self._schedule_frame(),
            figures={
                "objective": score.cost,
                "energy_only_cost": energy_only_cost(case),
                "unmet_kwh": float(score.probability @ score.unmet_kwh),
            },
        )

    def _reserve_bids(self) -> list[Bid]:
        """Bids at one price become one."""
        offers, bids = self.case.offers, []
        volume_mw = np.bincount(self.offers, self.volume_kw) / KW_PER_MW
        for offer in np.flatnonzero(volume_mw):
            auction, price = offers.auctions[offers.auction[offer]], float(offers.price[offer])
            bids.append(reserve_bid(self.case.problem.grid, auction.block, auction.product, volume_mw[offer], price))
        return bids

    def _schedule_frame(self) -> pd.DataFrame:
        """The known sessions' schedule, with one row for each charger and interval."""
        case, links = self.case, self.case.offers.links(self.offers)
        vehicle, interval = np.nonzero(case.vehicles.present[: len(case.charger)])
        in_interval = links.interval[:, None] == np.arange(len(case.problem.horizon))
        held_kw = self.schedule.held_kw.sum(axis=2)
        frame = pd.DataFrame(
            {
                "charger": case.charger[vehicle].astype(str),
                "interval_start": case.problem.horizon.starts[interval],
                "charge_kw": self.schedule.net_kw[vehicle, interval],
                "up_kw": ((held_kw * links.up) @ in_interval)[vehicle, interval],
                "down_kw": ((held_kw * links.down) @ in_interval)[vehicle, interval],
            }
        )
        return (frame.groupby(["charger", "interval_start"]).sum().round(7) + 0.0).reset_index()


def energy_only_cost(case: Case) -> float:
    """The cost if each vehicle charges to its target in its cheapest intervals, and does nothing else."""
    cost_per_kw = case.tariff.probability @ case.tariff.energy
    order = np.argsort(cost_per_kw, kind="stable")
    needed = case.vehicles.target_kwh.clip(min=0)[:, None] / case.hours
    taken = np.minimum(case.vehicles.charge_kw[:, order].cumsum(axis=1), needed).sum(axis=0)
    return float(np.diff(taken, prepend=0) @ cost_per_kw[order] + case.fixed_cost)


def gap_scale(case: Case) -> float:
    return max(abs(energy_only_cost(case)), 0.01)
