"""`perfect-foresight`: the yardstick that knows the sessions and the auction prices, and plans each vehicle."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from domain.plan import Plan
from domain.problem import Problem
from domain.series import DOWNWARD, ENERGY, KW_PER_MW, UPWARD
from domain.sessions import Sessions
from domain.timegrid import Floats, Ints, TimeGrid
from optimize.bids import energy_bids
from optimize.dispatch.stages import Stages
from optimize.fleet.batteries import solved
from optimize.fleet.cohorts import cohort_batteries
from optimize.fleet.nominal import add_fleet, offerable, outlook_cost
from optimize.fleet.offers import Offer, add_offers, candidate_offers, offers_at, revenue, solved_bids
from optimize.fleet.program import cost_scale
from optimize.fleet.rounding import solve_offers
from optimize.fleet.steps import Steps
from optimize.strategies.fleet import unsupported

__all__ = ["plan", "unsupported"]


def plan(problem: Problem) -> Plan:
    rules, day = problem.rules, problem.grid
    sessions, rows, charged_kwh = _remaining(problem)
    minutes = min(rules.energy_minutes, rules.reserve_minutes)
    steps = Steps.of(problem.horizon, minutes, fine_intervals=len(day), later_minutes=max(minutes, 30))
    vehicles = cohort_batteries(sessions, steps, np.arange(len(sessions)))
    headroom_kw = steps.spread((vehicles.firm_share * (vehicles.power_kw + vehicles.discharge_kw)).sum(axis=0))
    products = offerable(rules, problem.scenarios.series, headroom_kw.max())
    offers = candidate_offers(problem, products, headroom_kw / rules.power_margin)

    model = pyo.ConcreteModel()
    today = steps.covering(slice(0, len(day)))
    near = steps.covering(
        slice(0, min(len(day) + problem.settings.bid.lookahead_hours * 60 // day.minutes, len(steps.grid)))
    )
    add_fleet(model, vehicles, rules, products, near)
    add_offers(model, offers, rules)
    _add_backing(model, steps, today, offers)
    prices = {name: steps.mean(problem.scenarios.mean(name)) for name in (ENERGY, *products)}
    wear = problem.settings.fleet.wear_per_kwh
    cost = pyo.quicksum(
        steps.hours[t] * (prices[ENERGY][t] / KW_PER_MW * model.net[t] + wear * model.discharging[t]) for t in today
    ) - revenue(model, offers, day, 0)
    later = range(today.stop, len(steps))
    model.objective = pyo.Objective(
        expr=cost + outlook_cost(model, vehicles, problem.settings, prices, products, later)
    )

    scale = cost_scale(problem, vehicles)
    outcome = solve_offers(model, offers, problem.settings, problem.settings.solver.gap * scale)
    charge_kw, discharge_kw = (
        _by_interval(day, sessions, steps, solved(v, vehicles)) for v in (model.charge, model.discharge)
    )
    power_kw = (charge_kw - discharge_kw).sum(axis=0)
    return Plan(
        bids=(
            *energy_bids(rules, day, power_kw, may_sell=problem.settings.fleet.v2g),
            *solved_bids(model, offers, rules, day),
        ),
        grid=day,
        power_kw=power_kw,
        expected_cost=float(pyo.value(cost)),
        status=outcome.status,
        bound=outcome.bound,
        gap=max(outcome.objective - outcome.bound, 0) / scale,
        schedule=_schedule(problem, sessions, rows, charged_kwh, charge_kw, discharge_kw),
    )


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


def _add_backing(model: pyo.Block, steps: Steps, today: range, offers: Sequence[Offer]) -> None:
    """Σ v ≤ held, in each direction."""
    model.backed = pyo.ConstraintList()
    for t in today:
        for side, held in ((UPWARD, model.held_up[t]), (DOWNWARD, model.held_down[t])):
            if offered := offers_at(offers, steps.intervals(t), side):
                model.backed.add(pyo.quicksum(model.volume_kw[i] for i in offered) <= held)


def _by_interval(day: TimeGrid, sessions: Sessions, steps: Steps, power_kw: Floats) -> Floats:
    """Each step's energy, shared among its dispatch intervals by the time plugged in."""
    today = Steps(day, steps.edges[steps.edges <= len(day)])
    connected = sessions.connected_hours(day)
    mean = today.spread(today.mean(connected))
    return today.spread(power_kw[:, : len(today)]) * np.divide(connected, mean, out=np.zeros_like(mean), where=mean > 0)


def _schedule(
    problem: Problem, sessions: Sessions, rows: Ints, charged_kwh: Floats, charge_kw: Floats, discharge_kw: Floats
) -> pd.DataFrame:
    """The rows that `ScheduleDispatcher` follows. Dispatch decides which vehicles hold the reserve."""
    day = problem.grid
    gain_kwh = (charge_kw - discharge_kw / sessions.round_trip) * day.step_hours
    start_kwh = charged_kwh[:, None] + np.cumsum(gain_kwh, axis=1) - gain_kwh
    vehicle, interval = np.nonzero(sessions.connected_hours(day))
    return pd.DataFrame(
        {
            "charger": np.asarray(sessions.charger, str)[vehicle],
            "interval_start": day.starts[interval],
            "charge_kw": (charge_kw - discharge_kw)[vehicle, interval],
            "up_kw": np.nan,
            "down_kw": np.nan,
            "session": rows[vehicle],
            "start_kwh": start_kwh[vehicle, interval],
        }
    )
