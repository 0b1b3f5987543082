"""The reserve bids worth considering. Between two scenario prices a bid's fate does not change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from domain.market.clearing import PRICE_TOLERANCE, clears
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, DOWNWARD, ENERGY, IMBALANCE, KW_PER_MW, UPWARD
from domain.problem import Problem
from domain.timegrid import Floats, Ints


@dataclass(frozen=True)
class Auction:
    """One product in one block. Arrays are scenarios by the block's intervals."""

    rules: MarketRules
    product: str
    block: slice
    hours: float
    probability: Floats
    clearing: Floats
    activation: Floats
    """Extra consumption per kW awarded."""
    activation_price: Floats
    moves_batteries: bool
    """Activated energy stays in the batteries; no dispatcher makes up for it."""

    @classmethod
    def all_of(cls, problem: Problem) -> Iterator[Self]:
        scenarios, redispatch = problem.scenarios, problem.settings.sdir.redispatch
        price = scenarios.values(IMBALANCE, scenarios.values(ENERGY))
        if redispatch:  # The energy is traded back at the price to be expected, which leaves only the difference.
            price = price - scenarios.probability @ price
        for product in problem.rules.reserves:
            if product not in scenarios.series:
                continue
            down, up = scenarios.values(ACTIVATION_DOWN), scenarios.values(ACTIVATION_UP)
            activation = down * (product in DOWNWARD) - up * (product in UPWARD)
            for block in problem.rules.reserve_blocks(problem.grid):
                yield cls(
                    rules=problem.rules,
                    product=product,
                    block=block,
                    hours=problem.grid.step_hours,
                    probability=scenarios.probability,
                    clearing=scenarios.series[product][:, block],
                    activation=activation[:, block],
                    activation_price=price[:, block],
                    moves_batteries=not redispatch and bool(activation[:, block].any()),
                )

    def prices(self) -> Floats:
        """One rising price for each distinct set of scenarios that would accept a bid.

        A bid paid the clearing price goes midway between two scenarios, or to the floor if all accept it.
        """
        rules, clearing = self.rules, np.unique(self.clearing.mean(axis=1).round(10))
        below = np.append(-np.inf, clearing[:-1]) + 2 * PRICE_TOLERANCE
        highest = np.minimum(clearing, np.inf if rules.reserve_price_cap is None else rules.reserve_price_cap)
        price = highest if rules.pay_as_bid else np.maximum((below + highest) / 2, rules.reserve_price_floor)
        cents = np.floor(price * 100 + 1e-9) / 100
        price = np.where((cents > below) & (cents >= rules.reserve_price_floor), cents, price)
        return price[(highest > below) & (highest >= rules.reserve_price_floor)]

    def accepted(self, prices: Floats) -> NDArray[np.bool_]:
        """Prices by scenarios."""
        return clears(prices[:, None], self.clearing.mean(axis=1))

    def costs(self, prices: Floats) -> Floats:
        """Prices by scenarios by intervals: activated energy less payment, for one kW bid."""
        paid = prices[:, None, None] if self.rules.pay_as_bid else self.clearing
        per_mwh = self.activation * self.activation_price - paid
        return self.accepted(prices)[:, :, None] * per_mwh * self.hours / KW_PER_MW

    def energy_kwh(self, prices: Floats) -> Floats:
        """Prices by scenarios by intervals: the energy that one kW bid leaves in the batteries."""
        return self.accepted(prices)[:, :, None] * self.activation * self.hours * self.moves_batteries


@dataclass(frozen=True)
class CandidateBids:
    """An auction's offers as a model sees them. Batteries follow one path per scenario, or a single one."""

    price: Floats
    cost: Floats
    """Offers by intervals: the expected cost of one kW."""
    energy_kwh: Floats
    """Offers by paths by intervals. One path stands for all."""
    called: NDArray[np.bool_]
    """Offers by paths: whether the reserve must be held."""


Pricing = Callable[[Auction], CandidateBids]


def scenario_candidates(auction: Auction, prices: Floats) -> CandidateBids:
    """The stochastic view of some prices. If none moves the batteries, only the most profitable is kept."""
    cost = auction.probability @ auction.costs(prices)
    if auction.moves_batteries:
        return CandidateBids(prices, cost, auction.energy_kwh(prices), auction.accepted(prices))
    best = np.argsort(cost.sum(axis=1), kind="stable")[: int((cost.sum(axis=1) < 0).any())]
    return CandidateBids(prices[best], cost[best], np.zeros_like(cost[best, None]), np.ones((len(best), 1), bool))


@dataclass(frozen=True)
class Offers:
    """All candidate bids in one table, by auction and then by price. Short blocks are padded with zeros."""

    auctions: tuple[Auction, ...]
    limit_kw: Floats
    """The most that the fleet can bid in each auction."""
    auction: Ints
    price: Floats
    acceptance: Floats
    cost: Floats
    energy_kwh: Floats
    called: NDArray[np.bool_]
    path_probability: Floats

    @classmethod
    def of(cls, limits: list[tuple[Auction, float]], pricing: Pricing) -> Self:
        """The offers in those auctions in which the fleet can bid anything."""
        tables = [(auction, limit, pricing(auction)) for auction, limit in limits if limit > 0]
        tables = [entry for entry in tables if len(entry[2].price)]
        counts = [len(candidates.price) for _, _, candidates in tables]
        _, paths, length = np.max([(1, 1, 1), *(candidates.energy_kwh.shape for _, _, candidates in tables)], axis=0)
        total = sum(counts)
        offers = cls(
            auctions=tuple(auction for auction, _, _ in tables),
            limit_kw=np.array([limit for _, limit, _ in tables]),
            auction=np.repeat(np.arange(len(tables)), counts),
            price=np.zeros(total),
            acceptance=np.zeros(total),
            cost=np.zeros((total, length)),
            energy_kwh=np.zeros((total, paths, length)),
            called=np.zeros((total, paths), bool),
            path_probability=tables[0][0].probability if paths > 1 else np.ones(1),
        )
        for number, (auction, _, candidates) in enumerate(tables):
            rows, intervals = offers.within(number), candidates.cost.shape[1]
            offers.price[rows] = candidates.price
            offers.acceptance[rows] = auction.accepted(candidates.price) @ auction.probability
            offers.cost[rows, :intervals] = candidates.cost
            offers.energy_kwh[rows, :, :intervals] = candidates.energy_kwh
            offers.called[rows] = candidates.called
        return offers

    def __len__(self) -> int:
        return len(self.price)

    def within(self, auction: int) -> Ints:
        """An auction's offers."""
        return np.arange(*np.searchsorted(self.auction, [auction, auction + 1]))

    def best(self, score: Floats, count: int) -> Ints:
        """The `count` offers of each auction with the highest score. A tie goes to the higher price."""
        order = np.lexsort((-self.price, -score, self.auction))
        return order[np.arange(len(self)) - np.searchsorted(self.auction, self.auction) < count]

    def only(self, offers: Ints) -> Self:
        """A table of some offers, which are in order."""
        kept, auction = np.unique(self.auction[offers], return_inverse=True)
        columns = {
            name: getattr(self, name)[offers] for name in ("price", "acceptance", "cost", "energy_kwh", "called")
        }
        auctions = tuple(self.auctions[number] for number in kept)
        return replace(self, auctions=auctions, limit_kw=self.limit_kw[kept], auction=auction, **columns)

    def links(self, offers: Ints) -> "Links":
        """The intervals of a bid on each of `offers`. Bids are numbered by their place in it."""
        first, stop, up, down = self._layout()[self.auction[offers]].T
        bid, offset = np.nonzero(np.arange(self.cost.shape[1]) < (stop - first)[:, None])
        return Links(bid, offset, first[bid] + offset, up[bid] > 0, down[bid] > 0)

    def _layout(self) -> Ints:
        """By auction: its block's first interval and its stop, and whether it is upward and downward."""
        rows = [(a.block.start, a.block.stop, a.product in UPWARD, a.product in DOWNWARD) for a in self.auctions]
        return np.array(rows, np.int64).reshape(-1, 4)


@dataclass(frozen=True)
class Links:
    """Each interval of each of some bids: where the vehicles' reserve must add up to the bid's volume."""

    bid: Ints
    offset: Ints
    """The interval's place in the bid's block."""
    interval: Ints
    up: NDArray[np.bool_]
    down: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.bid)
