"""What the Pyomo model adds for a small fleet: better first prices, a tighter bound, and a proof if it is tiny."""

import numpy as np
import pyomo.core as pyo

from domain.timegrid import Floats, Ints
from optimize.papers.delft.fleet_program import TOLERANCE_KW, Choice, FleetProgram
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.model import build_model
from optimize.papers.delft.relaxation import Relaxation
from optimize.papers.delft.rounding import at_volumes, dive, free_choice, settled_next
from optimize.papers.delft.solution import Solution, gap_scale
from optimize.solver.highs import NoSolutionError
from optimize.solver.solver import Solver

# Within these limits, in vehicle-intervals and in `Instance.matrix_entries`, each step takes seconds.
SMALL_CELLS = 400
DIVE_PRICES, DIVE_SIZE = 6, 120_000
BOUND_SIZE = 300_000
# With more binaries than this, branch and bound is not tried.
BRANCHING_BINARIES = 200


def _fits(instance: Instance, prices: float, size: float) -> bool:
    """Whether there is time for a model with so many prices in each auction."""
    small = instance.vehicles.present.sum() <= SMALL_CELLS and instance.matrix_entries(prices).sum() <= size
    return small and not instance.out_of_time


def can_dive(instance: Instance) -> bool:
    return instance.prices_per_auction > 1 and _fits(instance, min(DIVE_PRICES, instance.prices_per_auction), DIVE_SIZE)


def can_tighten(instance: Instance) -> bool:
    return _fits(instance, instance.prices_per_auction, BOUND_SIZE)


def dive_on_prices(instance: Instance, relaxation: Relaxation) -> Choice:
    """Settle the auctions one batch after another in the model's relaxation, among the prices that vehicles liked."""
    offers, count = instance.offers, instance.rules.max_bids
    candidates = offers.best(relaxation.volume_kw, max(DIVE_PRICES, count))
    model = build_model(instance, candidates)
    solver = Solver(model, instance.problem.settings.solver)
    volume_kw, open_auctions = np.full(len(offers), -1.0), np.arange(len(offers.auctions))
    while len(open_auctions):
        solver.relax(load=False)
        unsettled = candidates[np.isin(offers.auction[candidates], open_auctions)]
        volume_kw[unsettled] = solver.values(model.volume_kw[k] for k in unsettled).clip(min=0)
        leading = offers.best(volume_kw, count)
        total_kw = np.bincount(offers.auction, volume_kw.clip(min=0))
        whole_kw = np.maximum(total_kw, instance.min_kw) + TOLERANCE_KW
        clarity = np.maximum(np.bincount(offers.auction[leading], volume_kw[leading]), whole_kw - total_kw) / whole_kw
        settled = settled_next(open_auctions, -clarity)
        kept = leading[total_kw[offers.auction[leading]] >= instance.min_kw / 2]
        dropped = np.setdiff1d(candidates[np.isin(offers.auction[candidates], settled)], kept)
        solver.restrict([model.bid[k] for k in dropped], 0, 0)
        open_auctions = np.setdiff1d(open_auctions, settled)
    return free_choice(instance, leading, relaxation.net_kw)


def tighten(solution: Solution) -> Solution:
    """The bound of the whole model's relaxation. With few binaries, branch and bound, which may find a better plan."""
    instance, settings = solution.instance, solution.instance.problem.settings.solver
    model = build_model(instance, np.arange(len(instance.offers)))
    solver = Solver(model, settings)
    try:
        solution = solution.bounded(solver.relax(load=False).bound)
        if solution.proven or len(model.bid) + len(model.discharging) > BRANCHING_BINARIES:
            return solution
        bound = max(solution.bound, solver.solve(settings.gap * gap_scale(instance)).bound)
    except NoSolutionError:  # A limit came first; the search's plan stands.
        return solution
    return min(solution, _polished(instance, model), key=lambda found: found.score.cost).bounded(bound)


def _polished(instance: Instance, model: pyo.ConcreteModel) -> Solution:
    """The model's integer decisions, with the rest solved again free of the integrality tolerance."""

    def values(variables: pyo.Var) -> Floats:
        return np.array([variable.value for variable in variables.values()])

    volume_kw = values(model.volume_kw)
    offers: Ints = np.flatnonzero((values(model.bid) > 0.5) & (volume_kw > TOLERANCE_KW))
    net_kw = np.zeros(instance.vehicles.present.shape)
    net_kw[instance.vehicles.present] = values(model.charge_kw) - values(model.discharge_kw)
    choice = free_choice(instance, offers, net_kw.sum(axis=0))
    choice = at_volumes(instance, choice, np.arange(len(offers)), instance.nearest_kw(volume_kw[offers]))
    program = FleetProgram(instance, choice)
    program.matrix.lower[program.modes] = program.matrix.upper[program.modes] = values(model.discharging).round()
    return Solution(instance, offers, program.schedule(dive(program, choice)[1]))
