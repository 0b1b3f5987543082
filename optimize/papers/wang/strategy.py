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
from optimize.model.offers import add_offers, solved_bids
from optimize.model.rounding import solve_offers
from optimize.model.unsupported import earlier_baseline, fixed_activation
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.safe import OwnRules, made_safe


def plan(problem: Problem) -> Plan:
    day = ExpectedDay.of(_charging_only(problem))
    return made_safe(_joint_offer(day), day, OwnRules(ratios=_ratios(problem.settings)))


def as_published(problem: Problem) -> Plan:
    return _joint_offer(ExpectedDay.of(_charging_only(problem)))


def _joint_offer(day: ExpectedDay) -> Plan:
    """Minimise Σ π[s] (λ[s] x − reserve price[s] R), which is (7) of the paper."""
    problem, settings, ratios = day.problem, day.problem.settings, day.problem.settings.capacity_ratio
    offers = day.offers(max(ratios.up, ratios.down))
    model = pyo.ConcreteModel()
    ahead = day.add_cohorts(model, (ratios.up + ratios.down) / 2)
    add_offers(model, offers, problem.rules)
    day.add_ratios(model, offers, _ratios(settings))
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


def _ratios(settings: Settings) -> dict[Sequence[str], float]:
    """Without a sustain time or margin, they are shares of Σ P upward and Σ (P max − P) downward, as in (5) and (6)."""
    return {UPWARD: settings.capacity_ratio.up, DOWNWARD: settings.capacity_ratio.down}
