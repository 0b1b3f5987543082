"""The purchase that goes with reserve volumes chosen by another model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo

from domain.guidance import ShadowPrices
from domain.market.bids import Bid
from domain.market.series import ENERGY, KW_PER_MW
from domain.plan import Plan
from domain.timegrid import Floats
from optimize.model.bids import reserve_bid
from optimize.model.offers import Offer
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.obligations import add_obligations
from optimize.solver.solver import Outcome, Solver

# The share of what the cohorts hold that the next day's offers are taken to sell.
LATER_SHARE = 0.7


@dataclass(frozen=True)
class Purchase:
    day: ExpectedDay
    model: pyo.ConcreteModel
    """The solved cohorts."""
    offers: Sequence[Offer]
    volume_kw: Floats
    penalty_cost: float
    shadow_prices: ShadowPrices
    outcome: Outcome

    @property
    def reserve_bids(self) -> list[Bid]:
        grid = self.day.problem.grid
        return [
            reserve_bid(grid, offer.block, offer.product, volume / KW_PER_MW, offer.price)
            for offer, volume in zip(self.offers, self.volume_kw, strict=True)
            if volume
        ]

    def plan(self, chosen: Outcome, figures: Mapping[str, float], costs: Floats | None = None) -> Plan:
        """The plan, with the status and gap of the model that chose the volumes. Costs default to the cohorts'."""
        outcome = replace(chosen, status=self.outcome.status) if self.outcome.status.degraded else chosen
        if costs is None:
            costs = self.day.scenario_costs(self.model, self.offers, self.volume_kw) + self.penalty_cost
        return self.day.plan(self.model, self.reserve_bids, outcome, costs, self.shadow_prices, figures)


def purchase_for(
    day: ExpectedDay, groups: Sequence[Sequence[Offer]], volume_kw: Floats, usable_share: Floats | None
) -> Purchase:
    """The cheapest purchase with which the expected cohorts deliver the volumes. A group's offers share a volume.

    A model of a few large batteries can promise more than vehicles hold. So if there is a `usable_share` of what
    the cohorts hold, per interval, a volume is first cut where delivering it would cost more than it earns.
    """
    problem = day.problem
    made = [(group, volume) for group, volume in zip(groups, volume_kw, strict=True) if volume > 1e-6]
    offers = [offer for group, _ in made for offer in group]
    group_of = [i for i, (group, _) in enumerate(made) for _ in group]
    model = pyo.ConcreteModel()
    ahead = day.add_cohorts(model, LATER_SHARE, usable_share)
    lowest = 1 if usable_share is None else 0
    model.kept = pyo.Var(range(len(made)), bounds=lambda _, i: (lowest * made[i][1], made[i][1]))
    kept = [model.kept[i] for i in group_of]
    penalties = add_obligations(model, day.fleet.cohorts, problem.rules, day.obligations(offers, kept))
    energy = day.energy_cost(model, problem.scenarios.mean(ENERGY))
    model.objective = pyo.Objective(expr=energy + penalties - day.expected_revenue(offers, kept) + ahead)

    solver = Solver(model, problem.settings.solver)
    solver.relax(load=False)
    values = day.shadow_prices(solver, model)
    kept_kw = problem.rules.tradable_mw(np.round(solver.values(kept), 4) / KW_PER_MW) * KW_PER_MW
    solver.restrict(kept, kept_kw, kept_kw)
    outcome = solver.relax()
    return Purchase(day, model, offers, kept_kw, pyo.value(penalties), values, outcome)
