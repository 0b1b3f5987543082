"""Romero 2021, §4.3: relax the rules that tie vehicles to the fleet's bids, and adjust their prices in rounds."""

from itertools import zip_longest

import numpy as np

from domain.plan import Plan
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.papers.delft.instance import Instance, unsupported
from optimize.papers.delft.program import VehicleProgram
from optimize.papers.delft.relaxation import batches
from optimize.papers.delft.solution import Solution, gap_scale, submitted
from optimize.papers.delft.solve import search_work, solve_at_prices
from optimize.solver.matrix import Vertex

__all__ = ["plan", "solve", "unsupported"]

# Subgradient steps converge slowly, so they end after this many rounds, or this many times `search_work`.
MOST_ROUNDS, WORK_FACTOR = 100, 4
# A fleet with more matrix entries than this is relaxed in cohorts, whose bound holds for it too.
RELAXED_SIZE = 3e6
# Each step aims this share of the energy-only cost above the best bound so far, and less after a setback.
AIM, SHRINK = 0.05, 0.9


def plan(problem: Problem) -> Plan:
    return submitted(solve(problem))


def solve(problem: Problem) -> Solution:
    """Subgradient ascent; then plan the fleet at the prices that drew the most volume, later rounds counting more."""
    instance = Instance.of(problem)
    count = len(instance.vehicles) * RELAXED_SIZE / max(instance.matrix_entries(instance.prices_per_auction).sum(), 1)
    dual = _Dual(instance.pooled(int(np.ceil(count)))[0])
    bound, volume_kw, aim = -np.inf, np.zeros(len(instance.offers)), AIM * gap_scale(instance)
    for round_number in range(1, MOST_ROUNDS + 1):
        value = dual.solve()
        volume_kw += round_number * np.bincount(dual.links.bid, dual.link_kw, len(volume_kw))
        aim *= 1 if value > bound else SHRINK
        bound = max(bound, value)
        if (
            dual.work > WORK_FACTOR * search_work(instance)
            or instance.out_of_time
            or not dual.step(bound + aim - value)
        ):
            break
    return solve_at_prices(instance, instance.offers.best(volume_kw, instance.rules.max_bids), dual.net_kw()).bounded(
        bound
    )


class _Dual:
    """One problem for each vehicle and one for the aggregator, which picks the offers y to bid.

    A vehicle pays a toll λ ≥ 0 for r ≤ R y, holding only what is bid, and earns a bonus π ≥ 0 for
    Σ r ≥ minimum × y. The aggregator collects the tolls and pays the bonuses.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance, self._every = instance, np.arange(len(instance.offers))
        self.links = instance.offers.links(self._every)
        self._programs = [
            VehicleProgram(instance.with_vehicles(instance.vehicles[rows]), self._every) for rows in batches(instance)
        ]
        self._vertices: list[Vertex] = []
        self._link = np.concatenate([program.link for program in self._programs])
        self._most_kw = np.concatenate([program.most_kw for program in self._programs])
        self._toll, self._bonus = np.zeros(len(self._link)), np.zeros(len(self.links))

    @property
    def work(self) -> float:
        return sum(program.matrix.work for program in self._programs)

    def solve(self) -> float:
        """Solve every problem at the present multipliers. Their sum is a lower bound."""
        instance, offer = self._instance, self.links.bid
        cuts = np.cumsum([len(program.link) for program in self._programs])[:-1]
        surcharges = np.split(self._toll - self._bonus[self._link], cuts)
        self._vertices = [
            program.solve(self._every, start, surcharge=surcharge)
            for program, surcharge, start in zip_longest(self._programs, surcharges, self._vertices)
        ]
        self._held_kw = np.concatenate([vertex.values[program.held] for program, vertex in self._solved()])
        self.link_kw = np.bincount(self._link, self._held_kw, len(offer))
        tolls = np.bincount(self._link, self._toll * self._most_kw, len(offer))
        profit = np.bincount(offer, tolls - self._bonus * instance.min_kw, len(self._every)).astype(float)
        self._bid = np.isin(self._every, instance.offers.best(profit, instance.rules.max_bids)) & (profit > 0)
        return instance.fixed_cost + sum(vertex.cost for vertex in self._vertices) - profit[self._bid].sum()

    def step(self, rise: float) -> bool:
        """Move the multipliers along the broken rules, far enough to gain `rise` if it were linear. False if none."""
        bid = self._bid[self.links.bid]
        excess_kw, lack_kw = self._held_kw - self._most_kw * bid[self._link], self._instance.min_kw * bid - self.link_kw
        excess_kw[(self._toll == 0) & (excess_kw < 0)] = 0
        lack_kw[(self._bonus == 0) & (lack_kw < 0)] = 0
        # A bonus acts on all its link's vehicles at once, so it moves by their mean.
        shared_kw = lack_kw / np.bincount(self._link, minlength=len(bid))
        slope = excess_kw @ excess_kw + lack_kw @ shared_kw
        if slope < 1e-9:
            return False
        self._toll = np.maximum(self._toll + rise / slope * excess_kw, 0)
        self._bonus = np.maximum(self._bonus + rise / slope * shared_kw, 0)
        return True

    def net_kw(self) -> Floats:
        return np.sum([program.schedule(vertex).net_kw.sum(axis=0) for program, vertex in self._solved()], axis=0)

    def _solved(self) -> list[tuple[VehicleProgram, Vertex]]:
        return list(zip(self._programs, self._vertices, strict=True))
