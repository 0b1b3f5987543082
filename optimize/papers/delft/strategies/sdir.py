"""The stochastic model for day-ahead energy, imbalance and reserves (van der Linden 2018, Romero 2021)."""

import numpy as np

from domain.plan import Plan
from domain.problem import Problem
from optimize.papers.delft import exact
from optimize.papers.delft.case import Case, unsupported
from optimize.papers.delft.fleet_program import Choice
from optimize.papers.delft.relaxation import central_offers, relax
from optimize.papers.delft.rounding import at_volumes, free_choice
from optimize.papers.delft.solution import Solution
from optimize.papers.delft.solve import solve_from

__all__ = ["plan", "solve", "unsupported"]


def plan(problem: Problem) -> Plan:
    return solve(problem).plan()


def solve(problem: Problem) -> Solution:
    case = Case.of(problem)
    solution = _search(case)
    if case.has_modes and not solution.proven:
        # The search gets much further without modes, and allowing discharge must never make a plan dearer.
        charging = _search(case.charge_only())
        rivals = solution, Solution(case, charging.offers, charging.schedule), solve_from(case, _choice_of(charging))
        solution = min(rivals, key=lambda rival: rival.score.cost).bounded(solution.bound)
    return exact.tighten(solution) if not solution.proven and exact.can_tighten(case) else solution


def _search(case: Case) -> Solution:
    """Bound the cost vehicle by vehicle, take the first prices from that, and improve on them."""
    relaxation = relax(case)
    if exact.can_dive(case):
        choice = exact.dive_on_prices(case, relaxation)
    else:
        choice = free_choice(case, central_offers(case, relaxation.volume_kw), relaxation.net_kw)
    return solve_from(case, choice).bounded(relaxation.bound)


def _choice_of(solution: Solution) -> Choice:
    choice = free_choice(solution.case, solution.offers, solution.schedule.net_kw.sum(axis=0))
    return at_volumes(solution.case, choice, np.arange(len(solution.offers)), solution.volume_kw)
