"""The fleet that the first stage plans for."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from domain.fleet.sessions import Sessions
from domain.market.series import ENERGY, KW_PER_MW
from domain.problem import Problem
from optimize.model.batteries import Batteries
from optimize.model.carry_in import charged_at_start, sessions_from_start
from optimize.model.cohorts import cohort_batteries, cohort_of
from optimize.model.holding import Holding
from optimize.model.steps import Steps

# Smart charging pays about this quantile of the day's prices.
CHEAP_HOUR_QUANTILE = 0.25


@dataclass(frozen=True)
class ExpectedFleet:
    sessions: Sessions
    """As they stand when the day begins."""
    cohorts: Batteries
    start_share: float
    """The fleet's energy as the day begins: 0 on its lower boundary, 1 on its upper."""


def expected_sessions(problem: Problem) -> Sessions:
    """The mean day's sessions that touch the horizon, from their arrival on, in stages if they taper."""
    sessions = problem.fleet.expected().overlapping(problem.horizon.start, problem.horizon.end)
    return sessions.with_slow_finish()[0] if problem.settings.fleet.taper else sessions


def expected_fleet(problem: Problem, sessions: Sessions, products: Sequence[str]) -> ExpectedFleet:
    charged_kwh = charged_at_start(problem, sessions, products)
    least, most = sessions.energy_range_kwh(problem.grid.start)
    start_share = float((charged_kwh - least).sum() / max((most - least).sum(), 1e-9))
    sessions = sessions_from_start(problem, sessions, charged_kwh)
    rules = problem.rules
    minutes = block_minutes(problem, products) if products else rules.energy_minutes
    steps = Steps.of(problem.horizon, minutes, fine_intervals=len(problem.grid))
    cohorts = cohort_batteries(sessions, steps, cohort_of(sessions, steps), Holding.of(problem.settings))
    return ExpectedFleet(sessions, cohorts, start_share)


def block_minutes(problem: Problem, products: Iterable[str]) -> int:
    """The longest step, of an hour at most, that divides the blocks of all these products."""
    return math.gcd(60, *(problem.stack.rules_of(product).reserve_minutes for product in products))


def cost_scale(problem: Problem, batteries: Batteries) -> float:
    """A stand-in for the energy-only cost that stays positive: the day's demand at a cheap hour's price."""
    edge = batteries.steps.covering(slice(0, len(problem.grid))).stop
    price = np.quantile(np.abs(problem.scenarios.mean(ENERGY)[: len(problem.grid)]), CHEAP_HOUR_QUANTILE)
    return max(float(batteries.lower_kwh[:, edge].clip(min=0).sum() * price / KW_PER_MW), 1e-3)
