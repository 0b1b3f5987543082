"""Romero 2021, §4.5: find the prices for one battery per charging speed, then plan the vehicles at those prices."""

from dataclasses import replace

import numpy as np

from domain.plan import Plan
from domain.problem import Problem
from optimize.papers.delft.instance import Instance, unsupported
from optimize.papers.delft.relaxation import central_offers, relax
from optimize.papers.delft.rounding import free_choice
from optimize.papers.delft.solution import Solution, submitted
from optimize.papers.delft.solve import solve_at_prices, solve_from

__all__ = ["plan", "solve", "unsupported"]

# Measured charging speeds all differ a little. Those within about this factor count as one.
SPEED_RATIO = 1.5


def plan(problem: Problem) -> Plan:
    return submitted(solve(problem))


def solve(problem: Problem) -> Solution:
    instance = Instance.of(problem)
    _, battery = np.unique(np.round(np.log(instance.speed_kw) / np.log(SPEED_RATIO)), return_inverse=True)
    # Vehicles join and leave a battery all the time, so its energy is bounded in every interval.
    batteries = replace(instance, vehicles=instance.vehicles.pooled(battery), stepwise=True)
    relaxation = relax(batteries)
    first = free_choice(instance, central_offers(instance, relaxation.volume_kw), relaxation.net_kw)
    pooled = solve_from(batteries, first)
    return solve_at_prices(instance, pooled.offers, pooled.schedule.net_kw.sum(axis=0)).bounded(relaxation.bound)
