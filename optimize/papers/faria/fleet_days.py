"""Scenarios for the chance-constrained model from a problem's analogue days and its draws of activation."""

from dataclasses import replace

import numpy as np

from domain.fleet.cohorts import cohort_labels
from domain.fleet.sessions import Sessions
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, ENERGY
from domain.problem import Problem
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats, Ints, hours_since
from optimize.model.carry_in import sessions_from_start
from optimize.model.cohorts import cohort_batteries
from optimize.model.steps import Steps
from optimize.papers.faria.band import carried_in_kwh, end_band_kwh
from optimize.papers.faria.inputs import Scenario

# Up to this many sessions a day, each is a battery of its own. Beyond it the model would take minutes.
SINGLE_SESSIONS = 30
# A larger fleet is grouped by departure in bands this long, and by whether charging takes longer than this.
GROUP_DEPARTURE_HOURS = 6.0
GROUP_CHARGING_HOURS = 2.0


def possible_days(problem: Problem, steps: Steps, start_share: float) -> list[Scenario]:
    """Each analogue day's vehicles, with no prices or activation yet."""
    return [_possible_day(problem, index, steps, start_share) for index in range(len(problem.fleet.comparable) or 1)]


def with_series(days: list[Scenario], series: ScenarioSet, energy_price: Floats, penalty: Floats) -> list[Scenario]:
    """A scenario for each one of `series`, whose activation meets the days in turn. Prices are by intervals."""
    steps = days[0].batteries.steps
    day = slice(0, len(steps.grid))
    activation = steps.mean((series.values(ACTIVATION_DOWN) - series.values(ACTIVATION_UP))[:, day])
    price = steps.mean(np.broadcast_to(energy_price, series.values(ENERGY).shape)[:, day])
    return [
        replace(
            days[s % len(days)],
            probability=float(probability),
            activation=activation[s],
            energy_price=price[s],
            penalty=steps.mean(penalty),
        )
        for s, probability in enumerate(series.probability)
    ]


def _possible_day(problem: Problem, index: int, steps: Steps, start_share: float) -> Scenario:
    settings, grid = problem.settings, problem.grid
    sessions = problem.fleet.sample(index).overlapping(grid.start, grid.end)
    if settings.fleet.taper:
        sessions = sessions.with_slow_finish()[0].overlapping(grid.start, grid.end)
    sessions = sessions_from_start(problem, sessions, carried_in_kwh(sessions, start_share, problem))
    single = len(sessions) <= SINGLE_SESSIONS
    group = np.arange(len(sessions)) if single else _group_of(sessions, steps)
    batteries = cohort_batteries(sessions, steps, group)
    nothing = np.zeros(len(steps))
    return Scenario(
        probability=1.0,
        batteries=batteries,
        single_vehicles=single,
        reliability=np.full(batteries.power_kw.shape, settings.chance.availability),
        activation=nothing,
        energy_price=nothing,
        penalty=nothing,
        end_band_kwh=end_band_kwh(sessions, group, problem),
    )


def _group_of(sessions: Sessions, steps: Steps) -> Ints:
    """About ten groups: by the quarter of the day in which they leave, and by a short or a long charge."""
    leaves = np.minimum(hours_since(steps.grid.start, sessions.plug_out), steps.grid.edge_hours[-1] + 1)
    departure = np.ceil(leaves / GROUP_DEPARTURE_HOURS).astype(np.int64)
    return cohort_labels(departure, sessions.target_kwh / sessions.power_kw, [GROUP_CHARGING_HOURS])
