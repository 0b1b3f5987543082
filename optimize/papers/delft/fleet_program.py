"""Vehicles that must together hold given bids and follow the purchase."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from domain.timegrid import Floats, Ints
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.program import VehicleProgram
from optimize.solver.matrix import Vertex

# Less than this is the solver's rounding.
TOLERANCE_KW = 1e-5
# A kW that is bid but not held costs this many times the dearest kW of energy or reserve.
SHORTFALL_FACTOR = 5
# A kW that other vehicles hold beyond the bid costs this many shortfalls, since this program cannot take it back.
SURPLUS_FACTOR = 10


@dataclass(frozen=True)
class Choice:
    """The model's integer decisions: some bids, each with a price and a range for its volume."""

    offer: Ints
    least_kw: Floats
    most_kw: Floats
    """Zero if the bid is not made."""
    selling: NDArray[np.bool_]
    """By interval: the sign of the purchase under imbalance trade."""

    def changed(self, bids: Ints | int, least_kw: Floats | float, most_kw: Floats | float) -> Self:
        changed = replace(self, least_kw=self.least_kw.copy(), most_kw=self.most_kw.copy(), offer=self.offer.copy())
        changed.least_kw[bids], changed.most_kw[bids] = least_kw, most_kw
        return changed

    def made(self) -> Self:
        """Only the bids that are made."""
        made = self.most_kw > 0
        return replace(self, offer=self.offer[made], least_kw=self.least_kw[made], most_kw=self.most_kw[made])


class FleetProgram(VehicleProgram):
    """The links are soft, so that there is always a plan and it shows which bids cannot be held."""

    def __init__(
        self,
        instance: Instance,
        choice: Choice,
        others_net_kw: Floats | float = 0.0,
        others_held_kw: Floats | float = 0.0,
    ) -> None:
        """The other vehicles, if any, have a fixed net power by interval and a fixed reserve by link."""
        super().__init__(instance, choice.offer)
        energy = instance.tariff.probability @ instance.tariff.energy
        reserve = np.abs(instance.offers.cost).sum(axis=1)
        self._penalty = SHORTFALL_FACTOR * max(np.abs(energy).max(), reserve.max(initial=0), 1e-6)
        self._add_links(choice, np.broadcast_to(others_held_kw, len(self.links)))
        self._add_purchase(choice, np.broadcast_to(others_net_kw, len(energy)))

    def _add_links(self, choice: Choice, others_kw: Floats) -> None:
        """Σ reserve + shortfall − surplus = volume in each link, and the volumes of an auction keep to its limit."""
        matrix, offers = self.matrix, self.instance.offers
        self.volume = matrix.columns(choice.least_kw, choice.most_kw)
        self.link_rows = matrix.rows(-others_kw, -others_kw)
        most_kw = offers.limit_kw[offers.auction[choice.offer[self.links.bid]]]
        self._shortfall = matrix.columns(0, most_kw, self._penalty)
        matrix.add(self.link_rows[self.link], self.held)
        matrix.add(self.link_rows, self.volume[self.links.bid], -1)
        matrix.add(self.link_rows, self._shortfall)
        matrix.add(self.link_rows, matrix.columns(0, others_kw, SURPLUS_FACTOR * self._penalty), -1)
        matrix.add(matrix.rows(-np.inf, offers.limit_kw)[offers.auction[choice.offer]], self.volume)

    def _add_purchase(self, choice: Choice, others_kw: Floats) -> None:
        """The rows of `purchase.py`, with each period's sign given."""
        matrix, tariff = self.matrix, self.instance.tariff
        energy, over, under = (tariff.probability @ cost for cost in (tariff.energy, tariff.over, tariff.under))
        matrix.cost[self.charge] = energy[self.interval]
        flat = np.flatnonzero(tariff.period >= 0)
        period, selling = tariff.period[flat], choice.selling[flat]
        rows = matrix.rows(-others_kw[flat], -others_kw[flat])
        cells = tariff.period[self.interval] >= 0
        matrix.add(rows[self.interval[cells]], self.charge[cells])
        if self.instance.v2g:
            matrix.cost[self.discharge] = tariff.wear - energy[self.interval]
            matrix.add(rows[self.interval[cells]], self.discharge[cells], -1)
        wrong_way = self._penalty + np.abs(over[flat])
        above = matrix.columns(0, np.inf, over[flat] + wrong_way * (tariff.trades & selling))
        below = matrix.columns(0, np.inf, under[flat] + wrong_way * (tariff.trades & ~selling))
        matrix.add(rows, above, -1)
        matrix.add(rows, below)
        sells = selling[np.unique(period, return_index=True)[1]]
        lower, upper = np.where(tariff.trades & ~sells, 0, -np.inf), np.where(tariff.trades & sells, 0, np.inf)
        matrix.add(rows, matrix.columns(lower, upper)[period], -1)
        if not tariff.trades:
            means = matrix.rows(0, np.zeros(len(sells)))[period]
            matrix.add(means, above)
            matrix.add(means, below, -1)

    def evaluate(self, choice: Choice, start: Vertex | None = None, cutoff: float = np.inf) -> Vertex:
        """The best plan for a choice with the same auctions as the first."""
        self.matrix.lower[self.volume], self.matrix.upper[self.volume] = choice.least_kw, choice.most_kw
        self.matrix.upper[self.held] = self.most_kw * (choice.most_kw > 0)[self.bid]
        return self.solve(choice.offer, start, cutoff)

    def shortfall_kw(self, vertex: Vertex) -> Floats:
        """By bid, in its worst interval."""
        shortfall = np.zeros(len(self.volume))
        np.maximum.at(shortfall, self.links.bid, vertex.values[self._shortfall])
        return shortfall
