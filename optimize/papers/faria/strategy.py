"""`chance-constrained`: the symmetric offer of Faria 2019, which must be deliverable in all but a share ε of cases."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.market.series import DOWNWARD, ENERGY, UPWARD
from domain.plan import Plan
from domain.problem import Problem
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.model.batteries import final_kwh
from optimize.model.cohorts import cohort_of
from optimize.model.offers import Offer, add_offers
from optimize.model.steps import Steps
from optimize.model.unsupported import earlier_baseline
from optimize.papers.faria.band import carried_in_kwh, end_band_kwh
from optimize.papers.faria.fleet_days import possible_days, with_series
from optimize.papers.faria.inputs import Obligation, Scenario
from optimize.papers.faria.solving import Solution, deploy, solve_chance
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.purchase import Purchase, purchase_for
from optimize.papers.shared.safe import OwnRules, is_forecast, made_safe


def plan(problem: Problem) -> Plan:
    day = _banded(ExpectedDay.of(problem))
    return made_safe(_symmetric_offer(day), day, OwnRules(symmetric=True))


def _symmetric_offer(day: ExpectedDay) -> Plan:
    """The expected cost is that of the bids as deployed, with no violation allowed. The model's own is a metric."""
    problem, groups = day.problem, _symmetric_groups(day)
    days = possible_days(problem, Steps.of(problem.grid, min(problem.rules.reserve_minutes, 60)), day.fleet.start_share)
    solution, volume_kw = _choose_volumes(day, groups, days)
    grouped = not all(possible.single_vehicles for possible in days)
    options = problem.settings.chance
    usable_share = options.availability * day.share_present(options.risk) if grouped else None
    purchase = purchase_for(day, groups, volume_kw, usable_share)
    # A forecast problem's bids are still to be cut, and are priced after that.
    costs = None if is_forecast(problem) else _deployed_costs(purchase, days)
    return purchase.plan(solution.outcome, {"planned_cost": solution.outcome.objective}, costs)


def unsupported(settings: Settings) -> str | None:
    return earlier_baseline(settings)


def _banded(day: ExpectedDay) -> ExpectedDay:
    """The expected fleet, beginning and ending the day within `chance.end_band`."""
    problem = day.problem
    if not problem.settings.chance.end_band:
        return day
    day = day.starting_with(carried_in_kwh(day.sessions, day.fleet.start_share, problem))
    sessions = day.fleet.sessions
    return replace(day, end_band_kwh=end_band_kwh(sessions, cohort_of(sessions, day.steps), problem))


def _symmetric_groups(day: ExpectedDay) -> list[list[Offer]]:
    """For each block, the offers that make up one symmetric offer: the same volume of every product (3.16)."""
    both_ways = all(set(day.products) & set(side) for side in (UPWARD, DOWNWARD))
    blocks: dict[int, list[Offer]] = {}
    for offer in day.offers(0.5 if both_ways else 1):
        blocks.setdefault(offer.block.start, []).append(offer)
    return list(blocks.values())


def _choose_volumes(day: ExpectedDay, groups: list[list[Offer]], days: list[Scenario]) -> tuple[Solution, Floats]:
    """The chance-constrained model, in which all scenarios share one purchase."""
    problem, settings, steps = day.problem, day.problem.settings, days[0].batteries.steps
    offers = [replace(group[0], paid=np.sum([leg.paid for leg in group], axis=0)) for group in groups]
    model = pyo.ConcreteModel()
    add_offers(model, offers, problem.rules)
    model.purchase = pyo.Var(range(len(steps)), bounds=(None if settings.fleet.v2g else 0, None))
    least, most = day.sessions.energy_range_kwh(problem.grid.start)
    obligation = replace(
        Obligation.of(model, offers, steps),
        purchase_kw=list(model.purchase.values()),
        final_kwh=day.fleet.start_share * float((most - least).sum()),  # a day leaves as much as it found
        held_products=day.products,
    )
    legs = [leg for group in groups for leg in group]
    penalty = _per_interval(problem, legs, [leg.penalty for leg in legs])
    feared = settings.chance.penalty_factor * _per_interval(problem, legs, [leg.paid for leg in legs])
    scenarios = with_series(days, _planning_set(problem), problem.scenarios.mean(ENERGY), np.maximum(penalty, feared))
    revenue = day.expected_revenue(offers, model.volume_kw)
    solution = solve_chance(model, -revenue, obligation, scenarios, settings, day.gap_scale)
    return solution, np.round([pyo.value(volume) for volume in model.volume_kw], 3)


def _planning_set(problem: Problem) -> ScenarioSet:
    """Single draws, since a reduced scenario averages activation away."""
    if problem.draws is None:
        return problem.scenarios
    return problem.draws.subset(slice(0, problem.settings.chance.scenarios))


def _per_interval(problem: Problem, offers: Sequence[Offer], by_scenario: Sequence[Floats]) -> Floats:
    """The expected sum of some value of the offers in each interval."""
    total = np.zeros(len(problem.grid))
    for offer, values in zip(offers, by_scenario, strict=True):
        total[offer.block] += problem.scenarios.probability @ values
    return total


def _deployed_costs(purchase: Purchase, days: list[Scenario]) -> Floats:
    """The cost of the final bids in each of the problem's scenarios, whose activation the model has not seen."""
    day, steps = purchase.day, days[0].batteries.steps
    problem, intervals = day.problem, len(steps.grid)
    volume_kw = np.zeros(intervals)
    for offer, volume in zip(purchase.offers, purchase.volume_kw, strict=True):
        volume_kw[offer.block] = volume
    volumes = steps.mean(volume_kw).tolist()
    obligation = Obligation(
        volume_kw=volumes,
        made=[int(volume > 0) for volume in volumes],
        most_kw=volumes,
        purchase_kw=steps.mean(day.power_kw(purchase.model)[:intervals]).tolist(),
        final_kwh=sum(pyo.value(kwh) for kwh in final_kwh(purchase.model, day.fleet.cohorts, day.today.stop)),
        held_products=day.products,
    )
    penalty = _per_interval(problem, purchase.offers, [offer.penalty for offer in purchase.offers])
    allowed = problem.settings.solver.gap * day.gap_scale
    costs = [
        deploy(scenario, obligation, problem.settings, absolute_gap=allowed).cost
        for scenario in with_series(days, problem.scenarios, problem.scenarios.values(ENERGY), penalty)
    ]
    return costs - day.payments(purchase.offers) @ purchase.volume_kw
