"""The deterministic model (van der Linden 2018, §IV): bids are priced for a chosen probability of acceptance."""

from functools import partial

import numpy as np

from domain.market.series import KW_PER_MW
from domain.plan import Plan
from domain.problem import Problem
from optimize.papers.delft.instance import Instance, unsupported
from optimize.papers.delft.offers import Auction, CandidateBids
from optimize.papers.delft.relaxation import relax
from optimize.papers.delft.solution import Solution, submitted
from optimize.papers.delft.solve import solve_at_prices

__all__ = ["plan", "solve", "unsupported"]


def plan(problem: Problem) -> Plan:
    return submitted(solve(problem))


def solve(problem: Problem) -> Solution:
    """Batteries follow the one expected path, so the plan comes with no bound and may miss targets in a scenario."""
    options = problem.settings.sdir
    probability = 1.0 if options.quantity_only else options.acceptance_probability
    instance = Instance.of(problem, partial(expected_candidates, probability=probability))
    net_kw = relax(instance).net_kw if instance.tariff.trades else np.zeros(len(problem.horizon))
    return solve_at_prices(instance, np.arange(len(instance.offers)), net_kw)


def expected_candidates(auction: Auction, probability: float) -> CandidateBids:
    """(22) and (23): the highest price accepted with at least `probability`, or else the lowest there is.

    With χ its acceptance and ε the mean activation, a kW costs χ (ε λ*imb − λ*) Δ and moves χ ε Δ kWh. Starred
    prices are means over the scenarios that accept it.
    """
    prices = auction.prices()
    often_enough = auction.accepted(prices) @ auction.probability >= probability - 1e-9
    price = prices[max(often_enough.sum() - 1, 0) :][:1]
    weight = auction.accepted(price) * auction.probability
    acceptance, activation = weight.sum(axis=1, keepdims=True), auction.probability @ auction.activation
    paid = acceptance * price[:, None] if auction.rules.pay_as_bid else weight @ auction.clearing
    cost = (activation * (weight @ auction.activation_price) - paid) * auction.hours / KW_PER_MW
    energy_kwh = acceptance * activation * auction.hours * auction.moves_batteries
    return CandidateBids(price, cost, energy_kwh[:, None], np.ones((len(price), 1), bool))
