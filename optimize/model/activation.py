"""The discharge that calls on reserve bring."""

import numpy as np

from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, RESERVE_SYMMETRIC
from domain.problem import Problem
from domain.timegrid import Floats

# A fleet that can discharge offers far more than it charges. It answers about this much of upward calls that way.
DISCHARGED_CALL_SHARE = 0.5


def called_discharge(problem: Problem) -> Floats:
    """Per interval of the horizon: the discharge that activation brings, as a share of the upward award.

    It comes from the draws, since calls in both directions cancel in a scenario's mean.
    """
    sample, symmetric = problem.sample, RESERVE_SYMMETRIC in problem.rules.reserves
    called = np.maximum(sample.values(ACTIVATION_UP) - symmetric * sample.values(ACTIVATION_DOWN), 0)
    return DISCHARGED_CALL_SHARE * problem.settings.fleet.v2g * (sample.probability @ called)
