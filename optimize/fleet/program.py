"""The two-stage stochastic program.

The first stage buys what the expected cohorts consume and offers what they can hold. The second stage prices
those decisions in each scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from domain.boundaries import Boundaries, fleet_boundaries
from domain.plan import Bid, Plan, offered_mw
from domain.problem import Problem
from domain.scenarios import cvar
from domain.series import DOWNWARD, ENERGY, KW_PER_MW, RESERVE_SYMMETRIC, UPWARD
from domain.sessions import Sessions
from domain.timegrid import Floats, hours_since
from optimize import signals
from optimize.carry_in import charged_at_start, sessions_from_start
from optimize.dispatch.foreseen import foreseen_signals
from optimize.dispatch.netting import netting_signals
from optimize.fleet.batteries import Batteries, final_kwh, solved_energy
from optimize.fleet.cohorts import cohort_batteries, cohort_of
from optimize.fleet.delivery import FOLLOW_SPREAD, NETTING_SPREAD, dependable_share
from optimize.fleet.nominal import add_fleet, offerable, outlook_cost, outlook_surprises
from optimize.fleet.offers import Offer, add_offers, candidate_offers, revenue, solved_bids
from optimize.fleet.price_steps import headroom_value, stepped_bids
from optimize.fleet.purchase import add_purchase, called_discharge, called_discharge_kwh
from optimize.fleet.recourse import FirstStage, add_recourse
from optimize.fleet.risk import add_risk_objective
from optimize.fleet.rounding import solve_offers
from optimize.fleet.steps import Steps
from optimize.fleet.swing import add_swing, swing_direction
from optimize.solver import Solver


@dataclass(frozen=True)
class ExpectedFleet:
    sessions: Sessions
    """As they stand when the day begins."""
    cohorts: Batteries
    start_share: float
    """The fleet's energy as the day begins: 0 on its lower boundary, 1 on its upper."""


def plan_fleet(problem: Problem, *, offer_reserve: bool) -> Plan:
    """The best purchase, and optionally reserve bids, for a fleet whose sessions are not known."""
    sessions = problem.fleet.expected().overlapping(problem.horizon.start, problem.horizon.end)
    if problem.settings.fleet.taper:
        sessions = sessions.with_slow_finish()[0]
    whole = fleet_boundaries(sessions, problem.horizon)
    netted = problem.settings.dispatch.method == "follow"
    share = dependable_share(problem, NETTING_SPREAD if netted else FOLLOW_SPREAD)
    headroom_kw = share * (whole.firm_power_kw + whole.firm_discharge_kw)
    if problem.rules.reserves == (RESERVE_SYMMETRIC,):
        headroom_kw /= 2  # half for each direction
    products = offerable(problem.rules, problem.scenarios.series, headroom_kw.max()) if offer_reserve else ()
    fleet = expected_fleet(problem, sessions, products)
    offers = candidate_offers(problem, products, headroom_kw / problem.rules.power_margin)

    model = pyo.ConcreteModel()
    steps = fleet.cohorts.steps
    today = steps.covering(slice(0, len(problem.grid)))
    add_fleet(model, fleet.cohorts, problem.rules, products, range(len(steps)))
    direction = swing_direction(problem, steps)
    add_swing(model, fleet.cohorts, direction, problem.rules.power_margin)
    add_offers(model, offers, problem.rules)
    lost_share = called_discharge(problem) * (1 / sessions.round_trip - 1)
    add_purchase(model, problem, steps, offers, steps.least(share), lost_share)
    costs = _scenario_costs(model, problem, fleet, offers, direction)
    prices = {name: steps.mean(problem.scenarios.mean(name)) for name in (ENERGY, *products)}
    later = range(today.stop, len(steps))
    ahead = outlook_cost(model, fleet.cohorts, problem.settings, prices, products, later, float(np.median(share)))
    forgone = headroom_value(problem) * problem.grid.step_hours / KW_PER_MW
    ahead += pyo.quicksum(forgone[offer.block].sum() * kw for offer, kw in zip(offers, model.volume_kw, strict=True))
    risk = problem.settings.bid
    surprises = outlook_surprises(model, fleet.cohorts, problem.scenarios, later)
    at_risk = [cost + surprise for cost, surprise in zip(costs, surprises, strict=True)]
    add_risk_objective(model, at_risk, problem.scenarios.probability, risk.cvar_weight, risk.cvar_share, ahead)

    scale = cost_scale(problem, fleet.cohorts)
    values: dict[str, Floats] = {}
    outcome = solve_offers(
        model,
        offers,
        problem.settings,
        problem.settings.solver.gap * scale,
        lambda solver: values.update(_shadow_prices(solver, model, steps, prices, share)),
    )
    power_kw = steps.spread(np.array([pyo.value(kw) for kw in (*model.purchase.values(), *model.net[today.stop :])]))
    power_kw += direction * steps.spread(np.array([swing.value for swing in model.swing.values()]))
    values[signals.ENERGY_VALUE] += problem.scenarios.mean(ENERGY) - steps.spread(prices[ENERGY])
    scenario_costs = np.array([pyo.value(cost) for cost in costs])
    reserve_bids = solved_bids(model, offers, problem.rules, problem.grid)
    least_kw, most_kw = _purchase_range_kw(problem, reserve_bids, share, whole)
    bids, expected_kw = stepped_bids(problem, fleet.sessions, power_kw, least_kw, most_kw)
    moved_kwh = np.append(0, (expected_kw - power_kw)[:-1].cumsum()) * problem.grid.step_hours
    values[signals.BACKLOG_KWH] = _backlog_kwh(model, problem, fleet) - moved_kwh
    values[signals.CHARGED_SHARE] = np.full(len(problem.horizon), fleet.start_share)
    if netted:
        values |= netting_signals(problem, fleet.sessions, share, lost_share)
    else:
        values |= foreseen_signals(problem, fleet.sessions, reserve_bids)
    return Plan(
        bids=(*bids, *reserve_bids),
        grid=problem.horizon,
        power_kw=expected_kw,
        expected_cost=float(problem.scenarios.probability @ scenario_costs),
        status=outcome.status,
        bound=outcome.bound,
        gap=max(outcome.objective - outcome.bound, 0) / scale,
        scenario_costs=scenario_costs,
        cvar=cvar(scenario_costs, problem.scenarios.probability, risk.cvar_share),
        signals=values,
    )


def cost_scale(problem: Problem, batteries: Batteries) -> float:
    """A stand-in for the energy-only cost that stays positive: the day's demand at a cheap hour's price."""
    edge = batteries.steps.covering(slice(0, len(problem.grid))).stop
    price = np.quantile(np.abs(problem.scenarios.mean(ENERGY)[: len(problem.grid)]), 0.25)
    return max(float(batteries.lower_kwh[:, edge].clip(min=0).sum() * price / KW_PER_MW), 1e-3)


def expected_fleet(problem: Problem, sessions: Sessions, products: Sequence[str]) -> ExpectedFleet:
    charged_kwh = charged_at_start(problem, sessions, products)
    least, most = sessions.energy_range_kwh(problem.grid.start)
    start_share = float((charged_kwh - least).sum() / max((most - least).sum(), 1e-9))
    sessions = sessions_from_start(problem, sessions, charged_kwh)
    rules = problem.rules
    minutes = min(rules.reserve_minutes, 60) if products else rules.energy_minutes
    steps = Steps.of(problem.horizon, minutes, fine_intervals=len(problem.grid))
    return ExpectedFleet(sessions, cohort_batteries(sessions, steps, cohort_of(sessions, steps)), start_share)


def _purchase_range_kw(
    problem: Problem, reserve_bids: Sequence[Bid], share: Floats, whole: Boundaries
) -> tuple[Floats, Floats]:
    """The least and the most power at which the fleet still has the headroom for its offers."""
    up_kw, down_kw = (
        sum(offered_mw(reserve_bids, product, problem.horizon) for product in side) * KW_PER_MW
        for side in (UPWARD, DOWNWARD)
    )
    needed = problem.rules.power_margin / np.maximum(share, 1e-6)
    return np.maximum(needed * up_kw - whole.firm_discharge_kw, 0), whole.firm_power_kw - needed * down_kw


def _scenario_costs(
    model: pyo.Block, problem: Problem, fleet: ExpectedFleet, offers: Sequence[Offer], direction: Floats
) -> list[Any]:
    """cost[s] = Σ h (λ[s] (x ± swing) + wear d) − reserve payments[s] + recourse[s]"""
    steps, scenarios, day = fleet.cohorts.steps, problem.scenarios, problem.grid
    today = steps.covering(slice(0, len(day)))
    price = steps.mean(scenarios.values(ENERGY)) / KW_PER_MW
    swing_price = steps.mean(scenarios.values(ENERGY) * direction) / KW_PER_MW
    model.wear = pyo.Var()
    discharged_kwh = pyo.quicksum(steps.hours[t] * model.discharging[t] for t in today)
    discharged_kwh += called_discharge_kwh(model, problem, offers)
    model.worn = pyo.Constraint(expr=model.wear == problem.settings.fleet.wear_per_kwh * discharged_kwh)
    model.left_kwh = pyo.Var()
    model.left = pyo.Constraint(expr=model.left_kwh - pyo.quicksum(final_kwh(model, fleet.cohorts, today.stop)) == 0)

    coarse = Steps.of(day, max(min(problem.rules.reserve_minutes, 60) if offers else 60, int(steps.hours[0] * 60)))
    within = [steps.covering(coarse.intervals(t)) for t in range(len(coarse))]
    first = FirstStage(
        offers=offers,
        volume_kw=model.volume_kw,
        purchase_kw=[pyo.quicksum(model.purchase[t] for t in part) / len(part) for part in within],
        discharge_kw=[pyo.quicksum(model.discharging[t] for t in part) / len(part) for part in within],
        final_kwh=model.left_kwh,
    )
    model.recourse = pyo.Block()
    recourse = add_recourse(model.recourse, problem, _scenario_batteries(problem, fleet, coarse), first)
    return [
        pyo.quicksum(
            steps.hours[t] * (price[s, t] * model.purchase[t] + swing_price[s, t] * model.swing[t]) for t in today
        )
        + model.wear
        - revenue(model, offers, day, s)
        + recourse[s]
        for s in range(len(scenarios))
    ]


def _scenario_batteries(problem: Problem, fleet: ExpectedFleet, steps: Steps) -> Batteries:
    """The whole fleet in each scenario. Scenarios without boundaries all have the expected fleet."""
    boundaries, start_share = problem.scenarios.boundaries, fleet.start_share
    if boundaries is None:
        one = fleet_boundaries(fleet.sessions, problem.horizon)[None]
        boundaries, start_share = one.weighted(np.ones((len(problem.scenarios), 1))), 0.0
    return Batteries.of(boundaries.on(problem.grid), steps, fleet.sessions.round_trip, start_share)


def _shadow_prices(
    solver: Solver, model: pyo.Block, steps: Steps, prices: dict[str, Floats], share: Floats
) -> dict[str, Floats]:
    """What the plan would pay for energy and for held reserve in each interval. Dispatch ranks vehicles by them."""
    energy, today = prices[ENERGY].copy(), len(model.covered)
    # A kWh consumed is bought, and also adds to what the plan leaves in the vehicles at the day's end.
    left_value = solver.duals([model.left])[0]
    energy[:today] = (solver.duals(model.covered.values()) / steps.hours[:today] + left_value) * KW_PER_MW
    values = {
        signals.ENERGY_VALUE: energy,
        signals.UP_VALUE: np.zeros(len(steps)),
        signals.DOWN_VALUE: np.zeros(len(steps)),
    }
    for (name, t), dual in zip(model.dependable, solver.duals(model.dependable.values()), strict=True):
        values[name][t] = -dual * steps.least(share)[t] / steps.hours[t] * KW_PER_MW
    for (name, t), dual in zip(model.later_held, solver.duals(model.later_held.values()), strict=True):
        values[name][t] = -dual * float(np.median(share)) / steps.hours[t] * KW_PER_MW
    return {name: steps.spread(per_step) for name, per_step in values.items()}


def _backlog_kwh(model: pyo.Block, problem: Problem, fleet: ExpectedFleet) -> Floats:
    """What the connected vehicles are planned to still need as each interval begins."""
    sessions, grid = fleet.sessions, problem.horizon
    charged_kwh = np.interp(
        np.arange(len(grid)), fleet.cohorts.steps.edges, solved_energy(model, fleet.cohorts).sum(axis=0)
    )
    arrived = np.ceil(hours_since(grid.start, sessions.plug_in) / grid.step_hours).astype(np.int64)
    demand_kwh = np.bincount(arrived, sessions.target_kwh, len(grid)).cumsum()[: len(grid)]
    return np.asarray(demand_kwh - charged_kwh)
