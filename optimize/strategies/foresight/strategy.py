"""`perfect-foresight`: the reference that knows the sessions and the auction prices, and plans each vehicle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.limits import stored_kw
from domain.fleet.sessions import Sessions
from domain.guidance import Guidance
from domain.market.series import ENERGY, KW_PER_MW
from domain.plan import Plan, SolverStatus
from domain.problem import Problem
from domain.timegrid import Floats, Ints
from optimize.dispatch.stages import Stages
from optimize.model.bids import energy_bids
from optimize.model.caps import add_caps
from optimize.model.delivery import headroom_kw
from optimize.model.offers import Offer, add_offers, candidate_offers, revenue, solved_bids
from optimize.model.purchase import add_purchase
from optimize.model.rounding import solve_offers
from optimize.model.steps import Steps
from optimize.model.values import offerable
from optimize.strategies.fleet.strategy import unsupported
from optimize.strategies.foresight.exact import VehicleBatteries
from optimize.strategies.foresight.mixed import MixedSchedules

__all__ = ["plan", "unsupported"]

# Up to this many plugged-in intervals, summed over the vehicles, the exact model takes about a second.
EXACT_VEHICLE_INTERVALS = 3000


def plan(problem: Problem) -> Plan:
    rules, day = problem.rules, problem.grid
    sessions, rows, charged_kwh = _remaining(problem)
    whole = fleet_boundaries(sessions, day)
    most_kw = headroom_kw(rules, whole)
    products = offerable(rules, problem.scenarios.series, most_kw)
    offers = candidate_offers(problem, products, most_kw)

    exact = sessions.stay_hours.sum() / day.step_hours <= EXACT_VEHICLE_INTERVALS
    fleet = (VehicleBatteries if exact else MixedSchedules)(problem, sessions, products)
    if isinstance(fleet, MixedSchedules):
        fleet.improve(lambda: _model(problem, fleet, offers))
    model = _model(problem, fleet, offers)
    # Mixed schedules are approximate, so a proof of their best rounding is not worth the wait.
    outcome = solve_offers(model, offers, problem.settings, 0.0 if exact else np.inf)

    by_vehicle_kw = fleet.power_kw()
    power_kw = np.array([purchase.value for purchase in model.purchase.values()])
    bids = energy_bids(rules, day, power_kw, may_sell=problem.settings.fleet.v2g)
    return Plan(
        bids=(*bids, *solved_bids(model, offers, rules, day)),
        grid=day,
        power_kw=power_kw,
        expected_cost=float(pyo.value(model.cost)),
        status=outcome.status if exact or outcome.status.degraded else SolverStatus.FEASIBLE,
        bound=outcome.bound if exact else None,
        schedule=_schedule(problem, sessions, rows, charged_kwh, by_vehicle_kw),
        guidance=Guidance(activation_kw=by_vehicle_kw.sum(axis=0) - power_kw),
    )


def _model(problem: Problem, fleet: VehicleBatteries | MixedSchedules, offers: Sequence[Offer]) -> pyo.ConcreteModel:
    model, steps = pyo.ConcreteModel(), Steps.of(problem.horizon, problem.grid.minutes)
    fleet.add_to(model)
    add_offers(model, offers, problem.rules)
    add_purchase(model, problem, steps, offers, np.ones(len(steps)), foresight=True)
    model.cost = pyo.Expression(expr=_energy_cost(model, problem) - revenue(model, offers, problem.grid, 0))
    model.objective = pyo.Objective(expr=model.cost + model.later_cost + add_caps(model, problem, steps, offers))
    return model


def _remaining(problem: Problem) -> tuple[Sessions, Ints, Floats]:
    """What is left of each stage of charging as the day begins, its row in dispatch, and its energy so far."""
    known, start = problem.fleet.known, problem.grid.start
    stages = Stages.of(known, problem.settings.fleet.taper)
    carried_kwh = known.energy_range_kwh(start)[0] if problem.charged_kwh is None else problem.charged_kwh
    rows = np.flatnonzero(stages.sessions.plug_out > start)
    charged_kwh = stages.split(carried_kwh, start)[rows]
    return (
        stages.sessions[rows].resumed(start, charged_kwh, problem.settings.fleet.charge_efficiency),
        rows,
        charged_kwh,
    )


def _energy_cost(model: pyo.Block, problem: Problem) -> Any:
    """Σ h (λ p + wear d + σ |x − flat|): the market sells flat power, so the purchase x should be flat too.

    Activated energy is valued at λ like the rest, so foresight of the imbalance price is no part of the plan.
    """
    rules, day = problem.rules, problem.grid
    price = problem.scenarios.mean(ENERGY) / KW_PER_MW
    wear = problem.settings.fleet.wear_per_kwh
    cost = pyo.quicksum(price[t] * model.net[t] + wear * model.discharging[t] for t in range(len(day)))
    width = rules.energy_minutes // day.minutes
    if width > 1 and rules.flat_energy:
        spread = np.abs(price[: len(day)]).mean()
        model.flat = pyo.Var(range(len(day) // width))
        model.over, model.under = pyo.Var(range(len(day)), bounds=(0, None)), pyo.Var(range(len(day)), bounds=(0, None))
        model.deviation = pyo.Constraint(
            range(len(day)),
            rule=lambda _, t: model.purchase[t] == model.flat[t // width] + model.over[t] - model.under[t],
        )
        cost += pyo.quicksum(spread * (model.over[t] + model.under[t]) for t in range(len(day)))
    return cost * day.step_hours


def _schedule(problem: Problem, sessions: Sessions, rows: Ints, charged_kwh: Floats, power_kw: Floats) -> pd.DataFrame:
    """The rows that `ScheduleDispatcher` follows. Dispatch finds which vehicles hold the reserve."""
    day = problem.grid
    gain_kwh = stored_kw(power_kw, sessions.round_trip) * day.step_hours
    start_kwh = charged_kwh[:, None] + np.cumsum(gain_kwh, axis=1) - gain_kwh
    vehicle, interval = np.nonzero(sessions.connected_hours(day))
    return pd.DataFrame(
        {
            "charger": np.asarray(sessions.charger, str)[vehicle],
            "interval_start": day.starts[interval],
            "charge_kw": power_kw[vehicle, interval],
            "up_kw": np.nan,
            "down_kw": np.nan,
            "session": rows[vehicle],
            "start_kwh": start_kwh[vehicle, interval],
        }
    )
