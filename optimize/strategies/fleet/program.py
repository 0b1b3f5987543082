"""The two-stage stochastic program.

The first stage buys what the expected cohorts consume and offers what they can hold. The second stage prices
those decisions in each scenario.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.fleet.boundaries import Boundaries, fleet_boundaries
from domain.guidance import ShadowPrices
from domain.market.bids import Bid, offered_mw
from domain.market.series import DOWN, ENERGY, KW_PER_MW, UP
from domain.plan import Plan
from domain.problem import Problem
from domain.scenarios import cvar
from domain.timegrid import Floats
from optimize.model.activation import called_discharge
from optimize.model.caps import add_caps
from optimize.model.delivery import FOLLOW_SPREAD, LOOK_AHEAD_SPREAD, derating_factor, headroom_kw
from optimize.model.deterministic import add_fleet, lookahead_cost, lookahead_errors
from optimize.model.expected import cost_scale, expected_fleet, expected_sessions
from optimize.model.guidance import rolling_guidance
from optimize.model.offers import add_offers, candidate_offers, solved_bids
from optimize.model.purchase import add_purchase
from optimize.model.risk import add_risk_objective
from optimize.model.rounding import solve_offers
from optimize.model.values import offerable
from optimize.strategies.fleet.costs import add_scenario_costs
from optimize.strategies.fleet.price_steps import energy_weight, headroom_value, stepped_bids
from optimize.strategies.fleet.shifting import add_shift, shift_direction
from optimize.strategies.fleet.solution import remaining_kwh, shadow_prices, solved_guidance


def plan_fleet(problem: Problem, *, offer_reserve: bool) -> Plan:
    """The best purchase, and optionally reserve bids, for a fleet whose sessions are not known."""
    sessions = expected_sessions(problem)
    whole = fleet_boundaries(sessions, problem.horizon)
    looks_ahead = problem.settings.dispatch.method == "follow"
    share = derating_factor(problem, LOOK_AHEAD_SPREAD if looks_ahead else FOLLOW_SPREAD)
    safe_kw = {product: share * most_kw for product, most_kw in headroom_kw(problem.rules, whole).items()}
    products = offerable(problem.rules, problem.scenarios.series, safe_kw) if offer_reserve else ()
    fleet = expected_fleet(problem, sessions, products)
    offers = candidate_offers(problem, products, safe_kw)

    model = pyo.ConcreteModel()
    steps = fleet.cohorts.steps
    today = steps.covering(slice(0, len(problem.grid)))
    add_fleet(model, fleet.cohorts, problem.rules, products, range(len(steps)))
    direction = shift_direction(problem, steps)
    add_shift(model, fleet.cohorts, direction)
    add_offers(model, offers, problem.rules)
    lost_share = called_discharge(problem) * (1 / sessions.round_trip - 1)
    add_purchase(model, problem, steps, offers, steps.least(share), lost_share)
    costs = add_scenario_costs(model, problem, fleet, offers, direction)
    prices = {name: steps.mean(problem.scenarios.mean(name)) for name in (ENERGY, *products)}
    later = range(today.stop, len(steps))
    ahead = lookahead_cost(model, fleet.cohorts, problem.settings, prices, products, later, float(np.median(share)))
    forgone = headroom_value(problem) * problem.grid.step_hours / KW_PER_MW
    ahead += pyo.quicksum(forgone[offer.block].sum() * kw for offer, kw in zip(offers, model.volume_kw, strict=True))
    ahead += add_caps(model, problem, steps, offers, model.shift)
    risk = problem.settings.bid
    errors = lookahead_errors(model, fleet.cohorts, problem.scenarios, later)
    at_risk = [cost + error for cost, error in zip(costs, errors, strict=True)]
    add_risk_objective(model, at_risk, problem.scenarios.probability, risk.cvar_weight, risk.cvar_share, ahead)

    scale = cost_scale(problem, fleet.cohorts)
    values: list[ShadowPrices] = []
    outcome = solve_offers(
        model,
        offers,
        problem.settings,
        problem.settings.solver.gap * scale,
        lambda solver: values.append(shadow_prices(solver, model, steps, problem.scenarios.mean(ENERGY), share)),
    )
    power_kw = steps.spread(np.array([pyo.value(kw) for kw in (*model.purchase.values(), *model.net[today.stop :])]))
    power_kw += direction * steps.spread(np.array([shift.value for shift in model.shift.values()]))
    scenario_costs = np.array([pyo.value(cost) for cost in costs])
    reserve_bids = solved_bids(model, offers, problem.rules, problem.grid)
    least_kw, most_kw = _purchase_range_kw(problem, reserve_bids, share, whole)
    weight = energy_weight(problem, power_kw, reserve_bids)
    bids, expected_kw = stepped_bids(problem, fleet.sessions, power_kw, least_kw, most_kw, weight)
    moved_kwh = np.append(0, (expected_kw - power_kw)[:-1].cumsum()) * problem.grid.step_hours
    if looks_ahead:
        guidance = solved_guidance(model, problem, fleet, share, lost_share, weight)
    else:
        guidance = rolling_guidance(problem, fleet.sessions, reserve_bids)
    left_kwh = remaining_kwh(model, problem, fleet) - moved_kwh
    return Plan(
        bids=(*bids, *reserve_bids),
        grid=problem.horizon,
        power_kw=expected_kw,
        expected_cost=float(problem.scenarios.probability @ scenario_costs),
        status=outcome.status,
        bound=outcome.bound,
        gap=max(outcome.objective - outcome.bound, 0) / scale,
        figures={"gap_cost": max(outcome.objective - outcome.bound, 0)},
        scenario_costs=scenario_costs,
        cvar=cvar(scenario_costs, problem.scenarios.probability, risk.cvar_share),
        guidance=replace(guidance, shadow_prices=values[0], start_share=fleet.start_share, remaining_kwh=left_kwh),
    )


def _purchase_range_kw(
    problem: Problem, reserve_bids: Sequence[Bid], share: Floats, whole: Boundaries
) -> tuple[Floats, Floats]:
    """The least and the most power at which the fleet still has the headroom for its offers."""
    stack, horizon = problem.stack, problem.horizon
    offered_kw = {product: offered_mw(reserve_bids, product, horizon) * KW_PER_MW for product in stack.service_of}
    up_kw, down_kw = stack.power_kw(*(stack.by_service(offered_kw, side, len(horizon)) for side in (UP, DOWN)))
    share, cap_kw = np.maximum(share, 1e-6), (problem.settings.bid.max_purchase_mw or np.inf) * KW_PER_MW
    least_kw = np.maximum(up_kw / share - whole.firm_discharge_kw, 0)
    return least_kw, np.minimum(whole.firm_power_kw - down_kw / share, cap_kw)
