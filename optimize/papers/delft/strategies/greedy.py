"""Romero 2021, §4.4: plan each vehicle alone, and bid the prices at which they offer the most."""

from domain.plan import Plan
from domain.problem import Problem
from optimize.papers.delft.instance import Instance, unsupported
from optimize.papers.delft.relaxation import relax
from optimize.papers.delft.solution import Solution, submitted
from optimize.papers.delft.solve import solve_at_prices

__all__ = ["plan", "solve", "unsupported"]


def plan(problem: Problem) -> Plan:
    return submitted(solve(problem))


def solve(problem: Problem) -> Solution:
    instance = Instance.of(problem)
    alone = relax(instance)
    offers = instance.offers.best(alone.volume_kw, instance.rules.max_bids)
    return solve_at_prices(instance, offers, alone.net_kw).bounded(alone.bound)
