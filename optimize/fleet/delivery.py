"""How much of the expected fleet's reserve is safe to offer."""

import os

import numpy as np
from scipy.stats import norm

from domain.problem import Problem
from domain.scenarios import quantile
from domain.timegrid import Floats

# What real vehicles hold under live dispatch, as a share of what their cohorts would: its mean and its spread.
DISPATCH_SHARE = float(os.environ.get("CUT", 1.0))
DISPATCH_SPREAD = float(os.environ.get("SPREAD", 0.04))


def dependable_share(problem: Problem) -> Floats:
    """Per interval of the horizon, the share of the expected fleet's reserve that is there at the accepted risk.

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
    risk = _accepted_risk(problem)
    missing = np.maximum(1 - quantile(share, sample.probability, risk), 0)
    return DISPATCH_SHARE * np.maximum(1 - np.hypot(missing, DISPATCH_SPREAD * np.maximum(norm.isf(risk), 0)), 0)


def _accepted_risk(problem: Problem) -> Floats:
    """The chance of a shortfall that the user accepts, or less where the penalty would outweigh the payment.

    One more MW pays while (1 − risk) × price exceeds risk × penalty. The reduced scenarios miss so rare an outcome.
    """
    prices = [problem.sample.mean(product) for product in problem.rules.reserves if product in problem.sample.series]
    price = np.maximum(np.min(prices, axis=0) if prices else np.ones(len(problem.horizon)), 1e-6)
    break_even = price / (price + problem.rules.penalty_per_mw_hour(price))
    return np.minimum(1 - problem.settings.bid.delivery_probability, np.maximum(break_even, 1e-4))
