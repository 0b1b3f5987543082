"""The delivery day's cost in each scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.fleet.boundaries import fleet_boundaries
from domain.market.series import ENERGY, KW_PER_MW
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.model.batteries import Batteries, final_kwh
from optimize.model.expected import ExpectedFleet, block_minutes
from optimize.model.offers import Offer, revenue
from optimize.model.purchase import called_discharge_kwh
from optimize.model.steps import Steps
from optimize.strategies.fleet.recourse import FirstStage, add_recourse

# A corrected scenario carries each interval's whole spread, also the part that in the draws evens out within hours.
# The second stage piles deviations up over the day, so it takes only this share of them.
LASTING_SHARE = 0.5


def add_scenario_costs(
    model: pyo.Block, problem: Problem, fleet: ExpectedFleet, offers: Sequence[Offer], direction: Floats
) -> list[Any]:
    """cost[s] = Σ h (λ[s] (x ± shift) + wear d) − reserve payments[s] + recourse[s]"""
    steps, scenarios, day = fleet.cohorts.steps, problem.scenarios, problem.grid
    today = steps.covering(slice(0, len(day)))
    price = steps.mean(scenarios.values(ENERGY)) / KW_PER_MW
    shift_price = steps.mean(scenarios.values(ENERGY) * direction) / KW_PER_MW
    model.wear = pyo.Var()
    discharged_kwh = pyo.quicksum(steps.hours[t] * model.discharging[t] for t in today)
    discharged_kwh += called_discharge_kwh(model, problem, offers)
    model.worn = pyo.Constraint(expr=model.wear == problem.settings.fleet.wear_per_kwh * discharged_kwh)
    model.left_kwh = pyo.Var()
    model.left = pyo.Constraint(expr=model.left_kwh - pyo.quicksum(final_kwh(model, fleet.cohorts, today.stop)) == 0)

    coarse = Steps.of(day, max(block_minutes(problem, {offer.product for offer in offers}), int(steps.hours[0] * 60)))
    within = [steps.covering(coarse.intervals(t)) for t in range(len(coarse))]
    first = FirstStage(
        offers=offers,
        volume_kw=model.volume_kw,
        purchase_kw=[pyo.quicksum(model.purchase[t] for t in part) / len(part) for part in within],
        discharge_kw=[pyo.quicksum(model.discharging[t] for t in part) / len(part) for part in within],
        final_kwh=model.left_kwh,
    )
    model.recourse = pyo.Block()
    lasting = _lasting(problem)
    recourse = add_recourse(model.recourse, lasting, _scenario_batteries(lasting, fleet, coarse), first)
    return [
        pyo.quicksum(
            steps.hours[t] * (price[s, t] * model.purchase[t] + shift_price[s, t] * model.shift[t]) for t in today
        )
        + model.wear
        - revenue(model, offers, day, s)
        + recourse[s]
        for s in range(len(scenarios))
    ]


def _lasting(problem: Problem) -> Problem:
    """The problem with corrected scenarios drawn in towards their mean."""
    scenarios = problem.scenarios
    if len(scenarios) == len(problem.sample) or not problem.settings.scenarios.corrected:
        return problem
    weights = LASTING_SHARE * np.eye(len(scenarios)) + (1 - LASTING_SHARE) * scenarios.probability
    return replace(problem, scenarios=scenarios.mixed(weights, scenarios.probability))


def _scenario_batteries(problem: Problem, fleet: ExpectedFleet, steps: Steps) -> Batteries:
    """The whole fleet in each scenario. Scenarios without boundaries all have the expected fleet."""
    boundaries, start_share = problem.scenarios.boundaries, fleet.start_share
    if boundaries is None:
        one = fleet_boundaries(fleet.sessions, problem.horizon)[None]
        boundaries, start_share = one.weighted(np.ones((len(problem.scenarios), 1))), 0.0
    return Batteries.of(boundaries.on(problem.grid), steps, fleet.sessions.round_trip, start_share)
