"""Every vehicle's best schedule for a day, at given values of energy and reserve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from domain.fleet.sessions import Sessions
from domain.market.series import DOWN, ENERGY, KW_PER_MW, RESERVE_SYMMETRIC, UP, plain, serves
from domain.market.stack import Tier
from domain.problem import Problem
from domain.timegrid import Floats, hours_since
from optimize.dispatch.vehicles import Vehicles
from optimize.dispatch.waiting_cost import Valuation, WaitingCost, power_levels
from optimize.model.values import FINAL_ENERGY_QUANTILE, SYMMETRIC_UP_SHARE


@dataclass(frozen=True)
class Schedule:
    """Vehicles by intervals; `later_cost` by vehicle."""

    power_kw: Floats
    held_kw: dict[Tier, Floats]
    later_cost: Floats


class Scheduler:
    """One dynamic program serves all vehicles. After the day, the true prices hold."""

    def __init__(self, problem: Problem, sessions: Sessions, products: Sequence[str]) -> None:
        self._settings, self._count, grid = problem.settings, len(sessions), problem.grid
        energy = problem.scenarios.mean(ENERGY)
        prices = {product: np.maximum(problem.scenarios.mean(product), 0) for product in products}
        self.true = Valuation(
            energy=energy,
            reserve=_tier_values(problem, prices),
            after=float(np.quantile(energy, FINAL_ENERGY_QUANTILE)),
            wear=problem.settings.fleet.wear_per_kwh * KW_PER_MW,
        )
        leaves = np.floor(hours_since(grid.start, sessions.plug_out) / grid.step_hours + 1e-9).astype(np.int64)
        self._departures = np.unique(np.minimum(leaves, len(energy)))
        self._tail = WaitingCost(problem.settings, self.true, len(grid), self._departures).tail
        connected = sessions.connected_hours(grid) > 0
        self._present = [
            Vehicles.of(problem.rules, sessions, np.flatnonzero(connected[:, now]), np.zeros(len(sessions)), start)
            for now, start in enumerate(grid.starts)
        ]

    def best(self, values: Valuation) -> Schedule:
        """Each vehicle takes, interval by interval, the power that costs it least."""
        waiting = WaitingCost(self._settings, values, len(self._present), self._departures, self._tail)
        power_kw = np.zeros((self._count, len(self._present)))
        held_kw = {tier: np.zeros_like(power_kw) for tier in values.reserve}
        charged_kwh, later_cost = np.zeros((2, self._count))
        for now, arrived in enumerate(self._present):
            rows = arrived.rows
            vehicles = replace(arrived, charged_kwh=charged_kwh[rows])
            levels_kw = power_levels(vehicles)
            chosen_kw = levels_kw[waiting.cost(vehicles, now, levels_kw).argmin(axis=0), np.arange(len(rows))]
            power_kw[rows, now], charged_kwh[rows] = chosen_kw, vehicles.charged_after(chosen_kw)
            for tier, held in held_kw.items():
                held[rows, now] = vehicles.held_kw(tier, chosen_kw)
        later_cost[rows] = waiting.later_cost(vehicles, now, charged_kwh[rows]) / KW_PER_MW
        return Schedule(power_kw, held_kw, later_cost)


def _tier_values(problem: Problem, prices: dict[str, Floats]) -> dict[Tier, Floats]:
    """What each tier is worth if headroom goes to the product that pays most for it, the shortest tier first."""
    stack = problem.stack
    values = {tier: np.zeros(len(problem.horizon)) for tier in stack.tiers_for(prices)}
    for side, share in ((UP, SYMMETRIC_UP_SHARE), (DOWN, 1 - SYMMETRIC_UP_SHARE)):
        own = {product: stack.own_tier(product, side) for product in prices if serves(product, side)}
        for product in sorted(own, key=lambda product: own[product].hours):
            price = prices[product] * (share if plain(product) == RESERVE_SYMMETRIC else 1)
            paid = sum(stack.weight(tier, product) * worth for tier, worth in values.items() if tier.side == side)
            values[own[product]] += np.maximum(price - paid, 0) / stack.weight(own[product], product)
    return values
