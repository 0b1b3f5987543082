"""The fleet that the first stage plans for."""

from collections.abc import Sequence
from dataclasses import dataclass

from domain.problem import Problem
from domain.sessions import Sessions
from optimize.carry_in import charged_at_start, sessions_from_start
from optimize.fleet.batteries import Batteries
from optimize.fleet.cohorts import cohort_batteries, cohort_of
from optimize.fleet.steps import Steps


@dataclass(frozen=True)
class ExpectedFleet:
    sessions: Sessions
    """As they stand when the day begins."""
    cohorts: Batteries
    start_share: float
    """The fleet's energy as the day begins: 0 on its lower boundary, 1 on its upper."""


def expected_fleet(problem: Problem, sessions: Sessions, products: Sequence[str]) -> ExpectedFleet:
    charged_kwh = charged_at_start(problem, sessions, products)
    least, most = sessions.energy_range_kwh(problem.grid.start)
    start_share = float((charged_kwh - least).sum() / max((most - least).sum(), 1e-9))
    sessions = sessions_from_start(problem, sessions, charged_kwh)
    rules = problem.rules
    minutes = min(rules.reserve_minutes, 60) if products else rules.energy_minutes
    steps = Steps.of(problem.horizon, minutes, fine_intervals=len(problem.grid))
    return ExpectedFleet(sessions, cohort_batteries(sessions, steps, cohort_of(sessions, steps)), start_share)
