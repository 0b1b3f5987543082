"""What the Pyomo model adds for a small fleet: better first prices, a tighter bound, and a proof if it is tiny."""

import numpy as np
import pyomo.environ as pyo

from domain.timegrid import Floats, Ints
from optimize.papers.delft.case import Case
from optimize.papers.delft.fleet_program import TOLERANCE_KW, Choice, FleetProgram
from optimize.papers.delft.model import build_model
from optimize.papers.delft.relaxation import Relaxation
from optimize.papers.delft.rounding import at_volumes, dive, free_choice, settled_next
from optimize.papers.delft.solution import Solution, gap_scale
from optimize.solver.highs import NoSolutionError
from optimize.solver.solver import Solver

# Within these limits, in vehicle-intervals and in `Case.matrix_entries`, each step takes seconds.
SMALL_CELLS = 400
DIVE_PRICES, DIVE_SIZE = 6, 120_000
BOUND_SIZE = 300_000
BRANCHING_BINARIES = 200


def _fits(case: Case, prices: float, size: float) -> bool:
    """Whether there is time for a model with so many prices in each auction."""
    small = case.vehicles.present.sum() <= SMALL_CELLS and case.matrix_entries(prices).sum() <= size
    return small and not case.out_of_time


def can_dive(case: Case) -> bool:
    return case.prices_per_auction > 1 and _fits(case, min(DIVE_PRICES, case.prices_per_auction), DIVE_SIZE)


def can_tighten(case: Case) -> bool:
    return _fits(case, case.prices_per_auction, BOUND_SIZE)


def dive_on_prices(case: Case, relaxation: Relaxation) -> Choice:
    """Settle the auctions one batch after another in the model's relaxation, among the prices that vehicles liked."""
    offers, count = case.offers, case.rules.max_bids
    candidates = offers.best(relaxation.volume_kw, max(DIVE_PRICES, count))
    model = build_model(case, candidates)
    solver = Solver(model, case.problem.settings.solver)
    volume_kw, open_auctions = np.full(len(offers), -1.0), np.arange(len(offers.auctions))
    while len(open_auctions):
        solver.relax(load=False)
        unsettled = candidates[np.isin(offers.auction[candidates], open_auctions)]
        volume_kw[unsettled] = solver.values(model.volume_kw[k] for k in unsettled).clip(min=0)
        leading = offers.best(volume_kw, count)
        total_kw = np.bincount(offers.auction, volume_kw.clip(min=0))
        whole_kw = np.maximum(total_kw, case.min_kw) + TOLERANCE_KW
        clarity = np.maximum(np.bincount(offers.auction[leading], volume_kw[leading]), whole_kw - total_kw) / whole_kw
        settled = settled_next(open_auctions, -clarity)
        kept = leading[total_kw[offers.auction[leading]] >= case.min_kw / 2]
        dropped = np.setdiff1d(candidates[np.isin(offers.auction[candidates], settled)], kept)
        solver.restrict([model.bid[k] for k in dropped], 0, 0)
        open_auctions = np.setdiff1d(open_auctions, settled)
    return free_choice(case, leading, relaxation.net_kw)


def tighten(solution: Solution) -> Solution:
    """The bound of the whole model's relaxation. With few binaries, branch and bound, which may find a better plan."""
    case, settings = solution.case, solution.case.problem.settings.solver
    model = build_model(case, np.arange(len(case.offers)))
    solver = Solver(model, settings)
    try:
        solution = solution.bounded(solver.relax(load=False).bound)
        if solution.proven or len(model.bid) + len(model.discharging) > BRANCHING_BINARIES:
            return solution
        bound = max(solution.bound, solver.solve(settings.gap * gap_scale(case)).bound)
    except NoSolutionError:  # A limit came first; the search's plan stands.
        return solution
    return min(solution, _polished(case, model), key=lambda found: found.score.cost).bounded(bound)


def _polished(case: Case, model: pyo.ConcreteModel) -> Solution:
    """The model's integer decisions, with the rest solved again free of the integrality tolerance."""

    def values(variables: pyo.Var) -> Floats:
        return np.array([variable.value for variable in variables.values()])

    volume_kw = values(model.volume_kw)
    offers: Ints = np.flatnonzero((values(model.bid) > 0.5) & (volume_kw > TOLERANCE_KW))
    net_kw = np.zeros(case.vehicles.present.shape)
    net_kw[case.vehicles.present] = values(model.charge_kw) - values(model.discharge_kw)
    choice = free_choice(case, offers, net_kw.sum(axis=0))
    choice = at_volumes(case, choice, np.arange(len(offers)), case.nearest_kw(volume_kw[offers]))
    program = FleetProgram(case, choice)
    program.matrix.lower[program.modes] = program.matrix.upper[program.modes] = values(model.discharging).round()
    return Solution(case, offers, program.schedule(dive(program, choice)[1]))
