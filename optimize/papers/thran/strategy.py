"""`smpc`: the reserve auction of Thrän 2025, bid for the fleet as one battery in five scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from domain.fleet.boundaries import fleet_boundaries
from domain.market.series import ENERGY, KW_PER_MW
from domain.plan import Plan
from domain.problem import Problem
from domain.scenarios import cvar
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.model.batteries import Batteries
from optimize.model.offers import Offer, add_offers
from optimize.model.risk import add_risk_objective
from optimize.model.rounding import solve_offers
from optimize.model.unsupported import fixed_activation
from optimize.papers.shared.energy_costs import energy_cost
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.purchase import purchase_for
from optimize.papers.shared.safe import made_safe
from optimize.papers.thran.battery import add_battery
from optimize.papers.thran.spread import normal_slices, spread_boundaries
from optimize.solver.solver import Outcome, Solver


@dataclass(frozen=True)
class FirstStage:
    """The volumes that the one battery offers in the reserve auction, and what it expects of them."""

    volume_kw: Floats
    outcome: Outcome
    probability: Floats
    costs: Floats
    """In each boundary scenario: charging + wear + penalties − revenue − end credit."""


def plan(problem: Problem) -> Plan:
    day = ExpectedDay.of(problem)
    published = _one_battery_plan(day)
    return made_safe(published, day) if problem.settings.smpc.check_cohorts else published


def _one_battery_plan(day: ExpectedDay) -> Plan:
    """The aggregate battery chooses the offers. The purchase is then the cheapest with which cohorts deliver."""
    problem, offers = day.problem, day.offers()
    first = bid_reserve(day, offers)
    purchase = purchase_for(day, [[offer] for offer in offers], first.volume_kw, _usable_share(day, offers))
    block_hours = np.array([offer.block.stop - offer.block.start for offer in offers]) * problem.grid.step_hours
    figures = {
        "aggregate_expected_cost": float(first.probability @ first.costs),
        "aggregate_cvar": cvar(first.costs, first.probability, problem.settings.bid.cvar_share),
        "aggregate_reserve_mwh": float(block_hours @ first.volume_kw / KW_PER_MW),
    }
    return purchase.plan(first.outcome, figures)


def unsupported(settings: Settings) -> str | None:
    return fixed_activation(settings)


def _usable_share(day: ExpectedDay, offers: Sequence[Offer]) -> Floats | None:
    """The share of the expected fleet at which one more MW earns as much as it is expected to be fined."""
    options, probability = day.problem.settings.smpc, day.problem.scenarios.probability
    if not options.check_cohorts or not offers:
        return None
    if options.deterministic:
        return np.ones(len(day.problem.horizon))
    paid, penalty = np.sum([(probability @ offer.paid, probability @ offer.penalty) for offer in offers], axis=0)
    return day.share_present(min(paid / max(penalty, 1e-9), 0.5))


def bid_reserve(day: ExpectedDay, offers: Sequence[Offer]) -> FirstStage:
    """Minimise (1 − Ω) E[cost] + Ω CVaR, which is (20). Only the offers are the same in all scenarios."""
    problem, settings = day.problem, day.problem.settings
    probability, scenarios = _scenario_batteries(day)
    price = day.steps.mean(problem.scenarios.mean(ENERGY))
    model = pyo.ConcreteModel()
    add_offers(model, offers, problem.rules)
    obligations = day.obligations(offers, model.volume_kw, list(model.made.values()))
    revenue = day.expected_revenue(offers, model.volume_kw)
    model.scenario = pyo.Block(range(len(scenarios)))
    costs = [
        add_battery(block, batteries, settings, price, obligations)
        + energy_cost(block.net, day.steps.hours, price)
        - revenue
        for block, batteries in zip(model.scenario.values(), scenarios, strict=True)
    ]
    add_risk_objective(model, costs, probability, settings.bid.cvar_weight, settings.bid.cvar_share)
    outcome = solve_offers(model, offers, settings, settings.solver.gap * day.gap_scale)

    # CVaR is blind to the scenarios outside its tail, so each one's cost is found again with the offers fixed.
    model.lots.fix()
    model.made.fix()
    model.bid_rules.deactivate()
    model.objective.set_value(pyo.quicksum(costs))
    Solver(model, settings.solver).relax()
    volume_kw = np.round([pyo.value(volume) for volume in model.volume_kw], 3)
    return FirstStage(volume_kw, outcome, probability, np.array([pyo.value(cost) for cost in costs], float))


def _scenario_batteries(day: ExpectedDay) -> tuple[Floats, list[Batteries]]:
    """The boundary scenarios. Sessions that are known make one."""
    sample, sessions = day.problem.sample, day.fleet.sessions
    if sample.boundaries is None:
        known = fleet_boundaries(sessions, sample.grid)[None]
        return np.ones(1), [Batteries.of(known, day.steps, sessions.round_trip)]
    probability, deviations = normal_slices(day.problem.settings.smpc)
    boundaries = spread_boundaries(sample.boundaries, sample.probability, deviations)
    return probability, [
        Batteries.of(boundaries[s : s + 1], day.steps, sessions.round_trip, day.fleet.start_share)
        for s in range(len(probability))
    ]
