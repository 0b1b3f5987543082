"""How much of the expected fleet's reserve is safe to offer."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri, stdtrit

from domain.fleet.boundaries import Boundaries
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, KW_PER_MW, RESERVE_SYMMETRIC
from domain.problem import Problem
from domain.scenarios import ScenarioSet, quantile
from domain.timegrid import Floats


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


def headroom_kw(rules: MarketRules, fleet: Boundaries) -> Floats:
    """The power that the plugs could set aside for one product."""
    both_ways = rules.reserves == (RESERVE_SYMMETRIC,)
    return (fleet.firm_power_kw + fleet.firm_discharge_kw) / (2 if both_ways else 1)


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
    risk = _accepted_risk(problem, sample.probability @ headroom_kw(problem.rules, fleet))
    missing = np.maximum(1 - quantile(size, sample.probability, risk), 0)
    activated = _activation_spread(sample) * np.maximum(-ndtri(risk), 0)
    dispatched = dispatch.scale * np.maximum(-stdtrit(dispatch.degrees_of_freedom, risk), 0)
    unforeseen = LEARNED_SPREAD * problem.settings.fleet.learned * np.maximum(-ndtri(risk), 0)
    return np.maximum(1 - np.sqrt(missing**2 + activated**2 + dispatched**2 + unforeseen**2), 0)


def share_when_bid(problem: Problem, share: Floats) -> Floats:
    """The look-ahead is bid for a day later, when it is known as well as the same time of the delivery day is now."""
    return np.resize(share[: len(problem.grid)], len(share))


def _activation_spread(sample: ScenarioSet) -> Floats:
    """The standard deviation of net activation over some hours, as a share of the award."""
    net = sample.values(ACTIVATION_DOWN) - sample.values(ACTIVATION_UP)
    lasting = uniform_filter1d(net, round(ACTIVATION_HOURS / sample.grid.step_hours), axis=1)
    return np.sqrt(sample.probability @ (lasting - sample.probability @ lasting) ** 2)


def _accepted_risk(problem: Problem, expected_kw: Floats) -> Floats:
    """The chance of a shortfall that the user accepts, or less where the penalty would outweigh the payment.

    One more MW pays while (1 − risk) × price exceeds risk × penalty. The reduced scenarios miss so rare an outcome.
    """
    prices = [problem.sample.mean(product) for product in problem.rules.reserves if product in problem.sample.series]
    price = np.maximum(np.min(prices, axis=0) if prices else np.ones(len(problem.horizon)), 1e-6)
    break_even = price / (price + problem.rules.penalty_per_mw_hour(price))
    barely = expected_kw / problem.rules.power_margin < FEW_BIDS * problem.rules.min_bid_mw * KW_PER_MW
    allowed = (1 - problem.settings.bid.delivery_probability) * np.where(barely, FEW_BIDS_RISK_SHARE, 1)
    return np.minimum(allowed, np.maximum(break_even, 1e-4))
