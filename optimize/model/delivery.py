"""How much of the expected fleet's reserve is safe to offer."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri, stdtrit

from domain.fleet.boundaries import Boundaries
from domain.market.rules import MarketRules
from domain.market.series import DOWN, KW_PER_MW, RESERVE_SYMMETRIC, UP, plain
from domain.problem import Problem
from domain.scenarios import quantile
from domain.timegrid import Floats
from optimize.model.activation import calls


class Spread(NamedTuple):
    """Student's t for the share by which real vehicles, dispatched live, hold less than their cohorts would."""

    scale: float
    degrees_of_freedom: float


# Now and then the loss is large, as when a cheap day has filled the batteries. Looking ahead lessens the usual loss
# far more than the rare one.
FOLLOW_SPREAD = Spread(0.07, 3)
LOOK_AHEAD_SPREAD = Spread(0.036, 2.5)
# Under `learned`: the further spread, as a share, from cars that turn out full or leave sooner than expected.
LEARNED_SPREAD = 0.03
# One-sided activation fills or drains batteries for about this long before dispatch has made up for it.
ACTIVATION_HOURS = 4
# Rounding down to the market's steps leaves most offers some slack. A fleet with headroom for fewer than two minimum
# bids has none: it is planned up to the minimum. Aiming at the user's limit itself would then miss it half the time.
FEW_BIDS = 2
FEW_BIDS_RISK_SHARE = 0.5


def headroom_kw(rules: MarketRules, fleet: Boundaries) -> dict[str, Floats]:
    """For each product, the largest award that the plugs could set power aside for."""
    range_kw = fleet.firm_power_kw + fleet.firm_discharge_kw
    return {
        product: range_kw
        / (service.power_margin + service.opposite_margin)
        / (1 + (plain(product) == RESERVE_SYMMETRIC))
        for product, service in rules.products.items()
    }


def derating_factor(problem: Problem, dispatch: Spread = FOLLOW_SPREAD) -> Floats:
    """Per interval of the horizon, the share of the expected fleet's reserve that is there at the accepted risk.

    Independent causes take from it: fewer vehicles, unexpected activation, dispatch, and unknown stays. Reserve needs
    both plugs and energy to shift, so a draw's fleet counts as the lesser of the two.
    """
    sample = problem.sample
    if sample.boundaries is None:
        return np.ones(len(problem.horizon))
    fleet = sample.boundaries

    def relative(values: Floats) -> Floats:
        mean = sample.probability @ values
        return np.divide(values, mean, out=np.ones_like(values), where=mean > 1e-6)

    size = np.minimum(relative(fleet.firm_power_kw), relative((fleet.upper_kwh - fleet.lower_kwh)[:, 1:]))
    risk = _accepted_risk(problem, fleet)
    missing = np.maximum(1 - quantile(size, sample.probability, risk), 0)
    activated = _activation_spread(problem) * np.maximum(-ndtri(risk), 0)
    dispatched = dispatch.scale * np.maximum(-stdtrit(dispatch.degrees_of_freedom, risk), 0)
    unforeseen = LEARNED_SPREAD * problem.settings.fleet.learned * np.maximum(-ndtri(risk), 0)
    return np.maximum(1 - np.sqrt(missing**2 + activated**2 + dispatched**2 + unforeseen**2), 0)


def share_when_bid(problem: Problem, share: Floats) -> Floats:
    """The look-ahead is bid for a day later, when it is known as well as the same time of the delivery day is now."""
    return np.resize(share[: len(problem.grid)], len(share))


def _activation_spread(problem: Problem) -> Floats:
    """The standard deviation of net activation over some hours, as a share of the award, of the most called service."""
    sample = problem.sample
    net = calls(problem, sample, DOWN) - calls(problem, sample, UP)
    lasting = uniform_filter1d(net, round(ACTIVATION_HOURS / sample.grid.step_hours), axis=2)
    return np.sqrt(sample.probability @ (lasting - (sample.probability @ lasting)[:, None]) ** 2).max(axis=0)


def _accepted_risk(problem: Problem, fleet: Boundaries) -> Floats:
    """The chance of a shortfall that the user accepts, or less where a penalty would outweigh the payment.

    One more MW pays while (1 − risk) × price exceeds risk × penalty. The reduced scenarios miss so rare an outcome.
    """
    sample = problem.sample
    break_even, barely = np.ones(len(problem.horizon)), np.ones(len(problem.horizon), bool)
    for product, most_kw in headroom_kw(problem.rules, fleet).items():
        service = problem.stack.rules_of(product)
        barely &= sample.probability @ most_kw < FEW_BIDS * service.min_bid_mw * KW_PER_MW
        if product in sample.series:
            price = np.maximum(sample.mean(product), 1e-6)
            break_even = np.minimum(break_even, price / (price + service.penalty_per_mw_hour(price)))
    allowed = (1 - problem.settings.bid.delivery_probability) * np.where(barely, FEW_BIDS_RISK_SHARE, 1)
    return np.minimum(allowed, np.maximum(break_even, 1e-4))
