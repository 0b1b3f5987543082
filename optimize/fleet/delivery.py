"""How much of the expected fleet's reserve can be offered at the required delivery probability."""

import os

import numpy as np

from domain.problem import Problem
from domain.scenarios import quantile
from domain.timegrid import Floats

HAIRCUT = float(os.environ.get("CUT", 1.0))


def dependable_share(problem: Problem) -> Floats:
    """Per interval of the horizon, the share of the expected fleet that is there with the required probability.

    Reserve needs both plugs and energy to shift, so a draw's share is the lesser of the two.
    """
    sample = problem.sample
    if sample.boundaries is None:
        return np.ones(len(problem.horizon))
    fleet = sample.boundaries

    def relative(values: Floats) -> Floats:
        mean = sample.probability @ values
        return np.divide(values, mean, out=np.ones_like(values), where=mean > 1e-6)

    share = np.minimum(relative(fleet.firm_power_kw), relative((fleet.upper_kwh - fleet.lower_kwh)[:, 1:]))
    return HAIRCUT * np.clip(quantile(share, sample.probability, 1 - problem.settings.bid.delivery_probability), 0, 1)
