"""The stochastic model for day-ahead energy, imbalance and reserves (van der Linden 2018, Romero 2021)."""

import numpy as np

from domain.plan import Plan
from domain.problem import Problem
from optimize.papers.delft import exact
from optimize.papers.delft.auction_bound import auction_bound, can_bound
from optimize.papers.delft.fleet_program import Choice
from optimize.papers.delft.instance import Instance, unsupported
from optimize.papers.delft.relaxation import central_offers, relax
from optimize.papers.delft.rounding import at_volumes, free_choice
from optimize.papers.delft.solution import Solution, submitted
from optimize.papers.delft.solve import solve_from

__all__ = ["plan", "solve", "unsupported"]


def plan(problem: Problem) -> Plan:
    solution = solve(problem)
    if not solution.proven and can_bound(solution.instance) and not exact.can_tighten(solution.instance):
        solution = solution.bounded(auction_bound(solution.instance))
    return submitted(solution)


def solve(problem: Problem) -> Solution:
    instance = Instance.of(problem)
    solution = _search(instance)
    if instance.has_modes and not solution.proven:
        # The search gets much further without modes, and allowing discharge must never make a plan dearer.
        charging = _search(instance.charge_only())
        rivals = (
            solution,
            Solution(instance, charging.offers, charging.schedule),
            solve_from(instance, _choice_of(charging)),
        )
        solution = min(rivals, key=lambda rival: rival.score.cost).bounded(solution.bound)
    return exact.tighten(solution) if not solution.proven and exact.can_tighten(instance) else solution


def _search(instance: Instance) -> Solution:
    """Bound the cost vehicle by vehicle, take the first prices from that, and improve on them."""
    relaxation = relax(instance)
    if exact.can_dive(instance):
        choice = exact.dive_on_prices(instance, relaxation)
    else:
        choice = free_choice(instance, central_offers(instance, relaxation.volume_kw), relaxation.net_kw)
    return solve_from(instance, choice).bounded(relaxation.bound)


def _choice_of(solution: Solution) -> Choice:
    choice = free_choice(solution.instance, solution.offers, solution.schedule.net_kw.sum(axis=0))
    return at_volumes(solution.instance, choice, np.arange(len(solution.offers)), solution.volume_kw)
