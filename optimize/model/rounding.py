"""Solving a model with reserve offers: a bound from its relaxation, a dive to whole bids, then branch and bound."""

from collections.abc import Callable, Sequence

import numpy as np
import pyomo.core as pyo

from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW
from domain.market.services import Service
from domain.plan import SolverStatus
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.model.offers import Offer, competing
from optimize.solver.engine import Method
from optimize.solver.highs import NoSolutionError
from optimize.solver.solver import Outcome, Solver

# Each round fixes its share of the blocks and lets the others adapt, at the price of a few solves.
DIVE_ROUNDS = 4
# The quickest method for the relaxation, by the most variables for which it is.
METHODS = {12_000: Method.BARE, 16_000: Method.STEEPEST, np.inf: Method.INTERIOR}
# Beyond this many variables, HiGHS spends minutes at the root for a gain of a fraction of a percent.
BRANCH_AND_BOUND_VARIABLES = 3000


def solve_offers(
    model: pyo.ConcreteModel,
    offers: Sequence[Offer],
    settings: Settings,
    absolute_gap: float,
    on_relaxed: Callable[[Solver], None] = lambda solver: None,
) -> Outcome:
    """Leave the best plan found in the model. `on_relaxed` can read the relaxation's duals."""
    solver = Solver(model, settings.solver)
    relaxed = solver.relax(next(method for most, method in METHODS.items() if len(solver) <= most), load=not offers)
    on_relaxed(solver)
    if not offers:
        return relaxed
    return finished(solver, relaxed, _dive(solver, model, offers, settings.market), absolute_gap)


def finished(solver: Solver, relaxed: Outcome, dived: Outcome, absolute_gap: float) -> Outcome:
    """The rounded plan with the relaxation's bound. A small model with a gap left goes on to branch and bound."""
    if SolverStatus.TIME_LIMIT in (relaxed.status, dived.status):
        return Outcome(SolverStatus.TIME_LIMIT, dived.objective, relaxed.bound)
    if dived.objective - relaxed.bound <= absolute_gap:
        return Outcome(SolverStatus.OPTIMAL, dived.objective, relaxed.bound)
    if len(solver) > BRANCH_AND_BOUND_VARIABLES:
        return Outcome(SolverStatus.FEASIBLE, dived.objective, relaxed.bound)
    start = solver.point()
    solver.release()
    return solver.solve(absolute_gap, start)


def _dive(solver: Solver, model: pyo.ConcreteModel, offers: Sequence[Offer], rules: MarketRules) -> Outcome:
    """Fix the blocks that are nearest to a valid bid, re-solve so that the others adapt, and repeat.

    Rounding down always leaves a feasible plan. Rounding up is kept if it is feasible and cheaper.
    """
    lots, made = list(model.lots.values()), list(model.made.values())
    products = rules.products
    services = [products[offer.product] for offer in offers]
    lot_kw = np.array([service.bid_step_mw * KW_PER_MW or 1.0 for service in services])
    open_groups = competing(offers)

    def fix(groups: list[list[int]], volumes_kw: Floats) -> None:
        rows = [i for group in groups for i in group]
        whole_lots = np.round(volumes_kw[rows] / lot_kw[rows], 9)
        solver.restrict([lots[i] for i in rows], whole_lots, whole_lots)
        solver.restrict([made[i] for i in rows], np.sign(whole_lots), np.sign(whole_lots))

    for rounds_left in range(DIVE_ROUNDS, 0, -1):
        relaxed_kw = solver.values(lots) * lot_kw
        below_kw, nearest_kw = _valid_volumes(relaxed_kw, open_groups, services)
        open_groups.sort(key=lambda group: round(abs(nearest_kw[group].sum() - relaxed_kw[group].sum()), 6))
        exact = sum(np.allclose(nearest_kw[group], relaxed_kw[group], atol=1e-6) for group in open_groups)
        count = exact + -(-(len(open_groups) - exact) // rounds_left)
        batch, open_groups = open_groups[:count], open_groups[count:]
        fix(batch, below_kw)
        if raised := [group for group in batch if nearest_kw[group].sum() > below_kw[group].sum()]:
            objective = solver.resolve().objective
            for group in raised:
                fix([group], nearest_kw)
                try:
                    objective = solver.resolve(cutoff=objective + 1e-9).objective
                except NoSolutionError:
                    fix([group], below_kw)
        solver.resolve()
        if not open_groups:
            break
    return solver.relax()


def _valid_volumes(relaxed_kw: Floats, groups: list[list[int]], services: list[Service]) -> tuple[Floats, Floats]:
    """Valid bids with no more volume than the relaxed ones, and the valid bids nearest to them."""
    below_kw, nearest_kw = np.zeros_like(relaxed_kw), np.zeros_like(relaxed_kw)
    for group in groups:
        rules = services[group[0]]
        volumes_mw = np.maximum(relaxed_kw[group], 0) / KW_PER_MW
        order = np.argsort(-volumes_mw, kind="stable")
        lesser = order[1 : rules.max_bids]
        kept_mw = rules.tradable_mw(volumes_mw[lesser])
        # The largest bid takes what the others lose to rounding.
        main_mw = volumes_mw.sum() - kept_mw.sum()
        down_mw = float(rules.tradable_mw(main_mw))
        up_mw = max(down_mw + rules.bid_step_mw, rules.smallest_bid_mw)
        allowed = rules.max_bid_mw is None or up_mw + kept_mw.sum() <= rules.max_bid_mw + 1e-9
        near_mw = up_mw if allowed and up_mw - main_mw < main_mw - down_mw else down_mw
        for target, mw in ((below_kw, down_mw), (nearest_kw, near_mw)):
            target[np.array(group)[lesser]] = kept_mw * KW_PER_MW
            target[group[order[0]]] = mw * KW_PER_MW
    return below_kw, nearest_kw
