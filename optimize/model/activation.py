"""The calls on each service, and the discharge that they bring."""

import numpy as np

from domain.market.series import DOWN, RESERVE_SYMMETRIC, UP, serves
from domain.problem import Problem
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats

# A fleet that can discharge offers far more than it charges. It answers about this much of upward calls that way.
DISCHARGED_CALL_SHARE = 0.5


def calls(problem: Problem, scenarios: ScenarioSet, side: str) -> Floats:
    """Services by scenarios by intervals: activation in a direction, as a share of the award."""
    return np.array([scenarios.values(name or "") for name in problem.stack.activations(side)])


def net_calls(problem: Problem, lost_share: Floats | None = None) -> dict[str, Floats]:
    """For each product, scenarios by intervals: the rise in power that activation brings, as a share of the award.

    `lost_share` is added to each service's upward calls.
    """
    stack, lost = problem.stack, 0 if lost_share is None else np.atleast_2d(lost_share)[:, None]
    up, down = calls(problem, problem.scenarios, UP) + lost, calls(problem, problem.scenarios, DOWN)
    return {
        product: down[stack.row(product)] * serves(product, DOWN) - up[stack.row(product)] * serves(product, UP)
        for product in stack.service_of
    }


def called_discharge(problem: Problem) -> Floats:
    """Services by the horizon's intervals: the discharge that activation brings, as a share of the upward award.

    It comes from the draws, since calls in both directions cancel in a scenario's mean.
    """
    sample = problem.sample
    symmetric = np.array([RESERVE_SYMMETRIC in service.reserves for service in problem.stack.services.values()])
    called = np.maximum(calls(problem, sample, UP) - symmetric[:, None, None] * calls(problem, sample, DOWN), 0)
    return DISCHARGED_CALL_SHARE * problem.settings.fleet.v2g * (sample.probability @ called)
