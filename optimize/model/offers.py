"""Reserve offers: a volume at each of a few candidate prices, within the market's rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.bids import Bid
from domain.market.clearing import clears
from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW, plain
from domain.problem import Problem
from domain.scenarios import overlaps, quantile
from domain.timegrid import Floats, TimeGrid
from optimize.model.bids import reserve_bid

# Candidate prices, as quantiles of the clearing price.
# Paid the clearing price, a bid gains from a price of its own only by staying out of the cheapest outcomes.
PAY_AS_CLEAR_LEVELS = (0.0, 0.15, 0.5)
PAY_AS_BID_LEVELS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8)


@dataclass(frozen=True)
class Offer:
    """A candidate bid. The arrays run over the scenarios."""

    product: str
    block: slice
    price: float
    most_kw: float
    accepted: Floats
    """The chance of acceptance."""
    paid: Floats
    """Expected payment per MW offered per hour."""
    penalty: Floats
    """What a shortfall forfeits and is fined, per MW per hour."""


def candidate_offers(
    problem: Problem, products: Sequence[str], headroom_kw: Floats | Mapping[str, Floats]
) -> list[Offer]:
    """The bids worth considering, given the most that the fleet could hold in each interval, of all or each product."""
    offers = []
    for product in products:
        service = problem.stack.rules_of(product)
        room_kw = headroom_kw[product] if isinstance(headroom_kw, Mapping) else headroom_kw
        for block in problem.rules.reserve_blocks(problem.grid, service):
            if not (most_kw := float(service.tradable_mw(room_kw[block].min() / KW_PER_MW)) * KW_PER_MW):
                continue
            clearing, chance = _clearing_prices(problem, product, block)
            for price in _levels(problem, product, block):
                accepted = clears(price, clearing)
                paid = np.full_like(clearing, price) if service.pay_as_bid else clearing
                penalty = chance @ (paid + service.penalty_per_mw_hour(clearing))
                if (payment := chance @ (accepted * paid)).any():
                    acceptance = _acceptance(problem, chance @ accepted)
                    offers.append(Offer(product, block, price, most_kw, acceptance, payment, penalty))
    return sorted(offers, key=lambda offer: offer.block.start)


def _acceptance(problem: Problem, by_scenario: Floats) -> Floats:
    """The same chance in every reduced scenario.

    Otherwise a bid would be priced to clear in just those of the few in which the fleet happens to be large.
    """
    if len(problem.sample) == len(by_scenario):
        return by_scenario
    return np.full_like(by_scenario, problem.scenarios.probability @ by_scenario)


def _clearing_prices(problem: Problem, product: str, block: slice) -> tuple[Floats, Floats]:
    """The block's clearing price in each draw, and scenarios by draws the chance of each.

    A few scenarios hide how often a bid just misses. So the cheapest scenario stands for the cheapest draws, and so
    on up, and a bid's expected acceptance and payment are those of the draws.
    """
    reduced, sample = problem.scenarios, problem.sample
    centres, drawn = reduced.values(product)[:, block].mean(axis=1), sample.values(product)[:, block].mean(axis=1)
    if len(sample) == len(reduced):
        return centres, np.eye(len(centres))
    ranked, order = np.argsort(centres, kind="stable"), np.argsort(drawn, kind="stable")
    shared = overlaps(reduced.probability[ranked], sample.probability[order])[np.argsort(ranked)]
    return drawn[order], shared / shared.sum(axis=1, keepdims=True)


def _levels(problem: Problem, product: str, block: slice) -> list[float]:
    """Only a price that some scenario clears at is worth bidding; of many such, a few quantiles."""
    rules, sample = problem.stack.rules_of(product), problem.sample
    drawn = sample.values(product)[:, block].mean(axis=1)
    shares = PAY_AS_BID_LEVELS if rules.pay_as_bid else PAY_AS_CLEAR_LEVELS
    few = len(drawn) <= len(PAY_AS_BID_LEVELS)
    prices = np.unique(drawn if few else [quantile(drawn, sample.probability, share) for share in shares])
    if not rules.pay_as_bid:
        prices[0] = rules.reserve_price_floor
    # Where prices can be negative, nothing is gained by paying to hold reserve.
    cents = np.floor(np.maximum(prices, 0) * 100 + 1e-6) / 100
    return sorted(set(np.clip(cents, rules.reserve_price_floor, rules.reserve_price_cap).tolist()))


def add_offers(model: pyo.Block, offers: Sequence[Offer], rules: MarketRules) -> None:
    """Volume v of each offer: n steps, and either nothing or at least the minimum.

    v = step × n,    minimum × z ≤ v ≤ most × z,    Σ z ≤ bids allowed per block and product,    z binary
    """
    index, products = range(len(offers)), rules.products
    step_kw = [products[offer.product].bid_step_mw * KW_PER_MW for offer in offers]
    model.lots = pyo.Var(
        index,
        within=lambda _, i: pyo.NonNegativeIntegers if step_kw[i] else pyo.NonNegativeReals,
        bounds=lambda _, i: (0, round(offers[i].most_kw / step_kw[i]) if step_kw[i] else offers[i].most_kw),
    )
    model.made = pyo.Var(index, within=pyo.Binary)
    model.volume_kw = [(step_kw[i] or 1) * model.lots[i] for i in index]
    model.bid_rules = pyo.ConstraintList()
    for i, offer in enumerate(offers):
        model.bid_rules.add(model.volume_kw[i] <= offer.most_kw * model.made[i])
        model.bid_rules.add(model.volume_kw[i] >= products[offer.product].min_bid_mw * KW_PER_MW * model.made[i])
    for group in competing(offers):
        first = offers[group[0]]
        model.bid_rules.add(pyo.quicksum(model.made[i] for i in group) <= products[first.product].max_bids)
        model.bid_rules.add(pyo.quicksum(model.volume_kw[i] for i in group) <= first.most_kw)


def competing(offers: Sequence[Offer]) -> list[list[int]]:
    """The offers of each block and product, cheapest first."""
    groups: dict[tuple[str, int], list[int]] = {}
    for i, offer in enumerate(offers):
        groups.setdefault((offer.product, offer.block.start), []).append(i)
    return list(groups.values())


def offers_at(offers: Sequence[Offer], intervals: slice, side: Sequence[str]) -> list[int]:
    """The offers in a direction whose block overlaps some intervals."""
    return [
        i
        for i, offer in enumerate(offers)
        if plain(offer.product) in side and offer.block.start < intervals.stop and offer.block.stop > intervals.start
    ]


def revenue(model: pyo.Block, offers: Sequence[Offer], grid: TimeGrid, scenario: int) -> Any:
    return pyo.quicksum(
        offer.paid[scenario] * (offer.block.stop - offer.block.start) * grid.step_hours / KW_PER_MW * volume
        for offer, volume in zip(offers, model.volume_kw, strict=True)
    )


def solved_bids(model: pyo.Block, offers: Sequence[Offer], rules: MarketRules, grid: TimeGrid) -> list[Bid]:
    bids, products = [], rules.products
    for offer, volume_kw in zip(offers, model.volume_kw, strict=True):
        service, volume_mw = products[offer.product], pyo.value(volume_kw) / KW_PER_MW
        # The solver meets a step only to within its tolerance. A volume with no step is cut to whole watts.
        step_mw = service.bid_step_mw
        whole_mw = np.round(volume_mw / step_mw) * step_mw if step_mw else np.floor(volume_mw * 1e6 + 1e-3) / 1e6
        if tradable_mw := float(service.tradable_mw(whole_mw)):
            bids.append(reserve_bid(grid, offer.block, offer.product, tradable_mw, offer.price))
    return bids
