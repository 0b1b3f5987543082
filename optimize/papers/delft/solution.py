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
from optimize.papers.delft.fleet_program import TOLERANCE_KW
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.offers import Auction
from optimize.papers.delft.program import Schedule
from optimize.papers.delft.tariff import Tariff
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.safe import is_forecast, made_safe

# In the currency: the least cost that a gap is a share of, for a fleet whose energy costs about nothing.
LEAST_GAP_SCALE = 0.01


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
    instance: Instance
    offers: Ints
    schedule: Schedule
    bound: float = -np.inf

    def bounded(self, bound: float) -> Self:
        return replace(self, bound=float(max(self.bound, bound)))

    @property
    def gap(self) -> float:
        return max(self.score.cost - self.bound, 0) / gap_scale(self.instance)

    @property
    def proven(self) -> bool:
        return self.gap <= self.instance.problem.settings.solver.gap + 1e-5

    @property
    def volume_kw(self) -> Floats:
        """What is bid for each of `offers`."""
        held_kw = self.schedule.held_kw.sum(axis=(0, 2))[self.instance.offers.links(self.offers).offset == 0]
        return np.where(held_kw > TOLERANCE_KW, self.instance.nearest_kw(held_kw), 0.0)

    @cached_property
    def score(self) -> Score:
        return self.scored_on(self.instance.problem)

    def scored_on(self, problem: Problem) -> Score:
        """The outcome in another problem's scenarios, with the same sessions, rules and grid."""
        instance, schedule, tariff = self.instance, self.schedule, Tariff.of(problem)
        auctions = {(auction.product, auction.block.start): auction for auction in Auction.all_of(problem)}
        costs = tariff.costs(schedule.net_kw.sum(axis=0)) + tariff.wear * schedule.discharge_kw.sum(axis=0)
        planned_kwh = (schedule.charge_kw - schedule.discharge_kw / instance.round_trip).sum(axis=1) * instance.hours
        energy_kwh = np.tile(planned_kwh, (len(costs), 1))
        links = instance.offers.links(self.offers)
        for bid, offer in enumerate(self.offers):
            planned = instance.offers.auctions[instance.offers.auction[offer]]
            auction, price = auctions[planned.product, planned.block.start], instance.offers.price[[offer]]
            held_kw, moved_kwh = schedule.held_kw[:, links.bid == bid], auction.energy_kwh(price)[0]
            discharging_kw = held_kw[:, :, 1:].sum(axis=2)
            costs[:, auction.block] += auction.costs(price)[0] * held_kw.sum(axis=(0, 2))
            costs[:, auction.block] -= moved_kwh * discharging_kw.sum(axis=0) * tariff.wear / instance.hours
            energy_kwh += moved_kwh @ (held_kw[:, :, 0] + discharging_kw / instance.round_trip).T
        unmet_kwh = (instance.vehicles.target_kwh - energy_kwh).clip(min=0).sum(axis=1) + instance.unreachable_kwh
        overflow_kwh = (energy_kwh - instance.vehicles.upper_kwh[:, -1]).clip(min=0).sum(axis=1)
        return Score(tariff.probability, costs, unmet_kwh * (tariff.unmet_per_kwh or 0), unmet_kwh, overflow_kwh)

    def plan(self) -> Plan:
        instance, problem, score = self.instance, self.instance.problem, self.score
        net_kw = self.schedule.net_kw.sum(axis=0)
        purchases = energy_bids(
            instance.rules, problem.grid, instance.tariff.purchase_kw(net_kw), may_sell=instance.v2g
        )
        day_costs = score.interval_costs[:, : len(problem.grid)].sum(axis=1) + score.unmet_costs
        status = SolverStatus.OPTIMAL if self.proven else SolverStatus.FEASIBLE
        return Plan(
            bids=(*purchases, *self._reserve_bids()),
            grid=problem.horizon,
            power_kw=net_kw,
            expected_cost=float(score.probability @ day_costs),
            status=SolverStatus.TIME_LIMIT if instance.out_of_time else status,
            bound=self.bound if np.isfinite(self.bound) else None,
            gap=self.gap if np.isfinite(self.bound) and gap_scale(instance) > LEAST_GAP_SCALE else None,
            scenario_costs=day_costs,
            cvar=cvar(day_costs, score.probability, problem.settings.bid.cvar_share),
            schedule=self._schedule_frame(),
            figures={
                "objective": score.cost,
                "energy_only_cost": energy_only_cost(instance),
                "unmet_kwh": float(score.probability @ score.unmet_kwh),
            }
            | ({"gap_cost": max(score.cost - self.bound, 0)} if np.isfinite(self.bound) else {}),
        )

    def _reserve_bids(self) -> list[Bid]:
        """Bids at one price become one."""
        offers, bids = self.instance.offers, []
        volume_mw = np.bincount(self.offers, self.volume_kw) / KW_PER_MW
        for offer in np.flatnonzero(volume_mw):
            auction, price = offers.auctions[offers.auction[offer]], float(offers.price[offer])
            bids.append(
                reserve_bid(self.instance.problem.grid, auction.block, auction.product, volume_mw[offer], price)
            )
        return bids

    def _schedule_frame(self) -> pd.DataFrame:
        """The known sessions' schedule, with one row for each charger and interval."""
        instance, links = self.instance, self.instance.offers.links(self.offers)
        vehicle, interval = np.nonzero(instance.vehicles.present[: len(instance.charger)])
        in_interval = links.interval[:, None] == np.arange(len(instance.problem.horizon))
        held_kw = self.schedule.held_kw.sum(axis=2)
        frame = pd.DataFrame(
            {
                "charger": instance.charger[vehicle].astype(str),
                "interval_start": instance.problem.horizon.starts[interval],
                "charge_kw": self.schedule.net_kw[vehicle, interval],
                "up_kw": ((held_kw * links.up) @ in_interval)[vehicle, interval],
                "down_kw": ((held_kw * links.down) @ in_interval)[vehicle, interval],
            }
        )
        return (frame.groupby(["charger", "interval_start"]).sum().round(7) + 0.0).reset_index()


def submitted(solution: Solution) -> Plan:
    """The solution's plan, made safe if it rests on guessed sessions.

    A plan for booked sessions alone already holds each vehicle's reserve, derated, and buys just what they need.
    """
    instance, plan = solution.instance, solution.plan()
    guessed = len(instance.vehicles) > len(instance.charger)
    return made_safe(plan, ExpectedDay.of(instance.problem)) if guessed and is_forecast(instance.problem) else plan


def energy_only_cost(instance: Instance) -> float:
    """The cost if each vehicle charges to its target in its cheapest intervals, and does nothing else."""
    cost_per_kw = instance.tariff.probability @ instance.tariff.energy
    order = np.argsort(cost_per_kw, kind="stable")
    needed = instance.vehicles.target_kwh.clip(min=0)[:, None] / instance.hours
    taken = np.minimum(instance.vehicles.charge_kw[:, order].cumsum(axis=1), needed).sum(axis=0)
    return float(np.diff(taken, prepend=0) @ cost_per_kw[order] + instance.fixed_cost)


def gap_scale(instance: Instance) -> float:
    return max(abs(energy_only_cost(instance)), LEAST_GAP_SCALE)
