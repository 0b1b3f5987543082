"""Plans that need no solver."""

from dataclasses import replace

import numpy as np

from domain.fleet.boundaries import fleet_boundaries
from domain.guidance import Guidance
from domain.market.series import ENERGY, KW_PER_MW
from domain.plan import Plan, SolverStatus
from domain.problem import Problem
from domain.scenarios import cvar
from optimize.model.bids import energy_bids


def safe_plan(problem: Problem) -> Plan:
    """Buy what the expected fleet takes when every vehicle charges to its target on arrival, and offer no reserve."""
    sessions, horizon, day = problem.fleet.expected(), problem.horizon, len(problem.grid)
    to_target = replace(sessions, room_kwh=np.maximum(sessions.need_kwh, 0))
    boundaries = fleet_boundaries(to_target, horizon, taper=problem.settings.fleet.taper)
    power_kw = np.maximum(np.diff(boundaries.upper_kwh), 0) / horizon.step_hours
    costs = problem.scenarios.values(ENERGY)[:, :day] @ power_kw[:day] * horizon.step_hours / KW_PER_MW
    return Plan(
        bids=tuple(energy_bids(problem.rules, problem.grid, power_kw)),
        grid=horizon,
        power_kw=power_kw,
        expected_cost=float(problem.scenarios.probability @ costs),
        status=SolverStatus.FEASIBLE,
        scenario_costs=costs,
        cvar=cvar(costs, problem.scenarios.probability, problem.settings.bid.cvar_share),
        guidance=Guidance(start_share=1.0),
    )
