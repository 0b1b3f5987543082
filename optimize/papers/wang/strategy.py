"""`capacity-ratio`: the joint day-ahead offer of Wang 2022, which sells fixed shares γ of the fleet's headroom."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.fleet.sessions import Sessions
from domain.guidance import ShadowPrices
from domain.market.series import DOWNWARD, ENERGY, UPWARD
from domain.plan import Plan
from domain.problem import Problem
from domain.settings import Settings
from optimize.model.offers import Offer, add_offers, offers_at, solved_bids
from optimize.model.rounding import solve_offers
from optimize.model.unsupported import earlier_baseline, fixed_activation
from optimize.papers.shared.expected_day import ExpectedDay


def plan(problem: Problem) -> Plan:
    """Minimise Σ π[s] (λ[s] x − reserve price[s] R), which is (7) of the paper."""
    settings, ratios = problem.settings, problem.settings.capacity_ratio
    day = ExpectedDay.of(_charging_only(problem))
    offers = day.offers(max(ratios.up, ratios.down))
    model = pyo.ConcreteModel()
    ahead = day.add_cohorts(model, (ratios.up + ratios.down) / 2)
    add_offers(model, offers, problem.rules)
    _add_ratios(model, day, offers)
    energy = day.energy_cost(model, problem.scenarios.mean(ENERGY))
    model.objective = pyo.Objective(expr=energy - day.expected_revenue(offers, model.volume_kw) + ahead)
    values: list[ShadowPrices] = []
    allowed = settings.solver.gap * day.gap_scale
    outcome = solve_offers(model, offers, settings, allowed, lambda lp: values.append(day.shadow_prices(lp, model)))
    costs = day.scenario_costs(model, offers, np.array([pyo.value(volume) for volume in model.volume_kw], float))
    bids = solved_bids(model, offers, problem.rules, problem.grid)
    return day.plan(model, bids, outcome, costs, values[0], {})


def unsupported(settings: Settings) -> str | None:
    return earlier_baseline(settings) or fixed_activation(settings)


def _charging_only(problem: Problem) -> Problem:
    def charging(sessions: Sessions) -> Sessions:
        return replace(sessions, discharge_kw=np.zeros(len(sessions)))

    fleet = problem.fleet
    comparable = tuple(charging(day) for day in fleet.comparable)
    return replace(problem, fleet=replace(fleet, known=charging(fleet.known), comparable=comparable))


def _add_ratios(model: pyo.Block, day: ExpectedDay, offers: Sequence[Offer]) -> None:
    """R↑ ≤ γ↑ × held upward, R↓ ≤ γ↓ × held downward.

    Without a sustain time or margin, the fleet holds Σ P upward and Σ (P max − P) downward, as in (5) and (6).
    """
    ratios = day.problem.settings.capacity_ratio
    model.ratios = pyo.ConstraintList()
    for t in day.today:
        for side, ratio, held in ((UPWARD, ratios.up, model.held_up), (DOWNWARD, ratios.down, model.held_down)):
            if offered := offers_at(offers, day.steps.intervals(t), side):
                model.ratios.add(pyo.quicksum(model.volume_kw[i] for i in offered) <= ratio * held[t])
