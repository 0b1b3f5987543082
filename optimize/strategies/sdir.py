"""The stochastic model for day-ahead energy, imbalance and reserves (van der Linden 2018, Romero 2021)."""

from domain.plan import Plan
from domain.problem import Problem
from optimize.known import exact
from optimize.known.case import Case, unsupported
from optimize.known.relaxation import central_offers, relax
from optimize.known.rounding import free_choice
from optimize.known.solution import Solution
from optimize.known.solve import solve_from

__all__ = ["plan", "solve", "unsupported"]


def plan(problem: Problem) -> Plan:
    return solve(problem).plan()


def solve(problem: Problem) -> Solution:
    """Bound the cost vehicle by vehicle, take the first prices from that, and search."""
    case = Case.of(problem)
    relaxation = relax(case)
    if case.prices_per_auction > 1 and exact.fits(case, exact.DIVE_PRICES, exact.DIVE_SIZE):
        choice = exact.dive_on_prices(case, relaxation)
    else:
        choice = free_choice(case, central_offers(case, relaxation.volume_kw), relaxation.net_kw)
    solution = solve_from(case, choice).bounded(relaxation.bound)
    if not solution.proven and not case.out_of_time and exact.fits(case, case.prices_per_auction, exact.BOUND_SIZE):
        return exact.tighten(solution)
    return solution
