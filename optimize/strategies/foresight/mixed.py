"""A large fleet with foresight: each cohort mixes a few whole-day schedules of its vehicles.

A battery per vehicle takes HiGHS a minute a day for a thousand vehicles. But at given values of energy and reserve,
every vehicle's best schedule follows from one dynamic program. Schedules are made for the true prices and for
variations on them, and the model mixes those to fit the market's steps. A mix of feasible schedules is feasible,
and holds at least the mix of their reserve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo

from domain.fleet.sessions import Sessions
from domain.market.series import DOWN, ENERGY, KW_PER_MW, RESERVE_SYMMETRIC, UP, plain, serves
from domain.market.stack import Tier
from domain.problem import Problem
from domain.timegrid import Floats, hours_since
from optimize.dispatch.vehicles import Vehicles
from optimize.dispatch.waiting_cost import Valuation, WaitingCost, power_levels
from optimize.model.cohorts import cohort_of
from optimize.model.steps import Steps
from optimize.model.values import FINAL_ENERGY_QUANTILE, SYMMETRIC_UP_SHARE

# Schedules beside the one at the true prices. Each takes a dynamic program and a pass over the day.
VARIATIONS = 12
# A variation scales each block's reserve price by one of these, and gives going up one of these shares of a
# symmetric price. The mix then finds schedules with both more and less reserve than it wants.
UP_SHARES = (0.25, 0.5, 0.75, 1.0, 1.0)
RESERVE_FACTORS = (0.0, 0.5, 1.0, 1.0, 2.0, 4.0)


@dataclass(frozen=True)
class _Schedule:
    """Vehicles by intervals; `later_cost` by vehicle."""

    power_kw: Floats
    held_kw: dict[Tier, Floats]
    later_cost: Floats


class MixedSchedules:
    """Gives a model the fleet's `net`, `discharging`, and each tier's `held` per interval, and its `later_cost`."""

    exact = False

    def __init__(self, model: pyo.Block, problem: Problem, sessions: Sessions, products: Sequence[str]) -> None:
        self._model = model
        self._cohort = cohort_of(sessions, Steps.of(problem.grid, problem.grid.minutes))
        self._schedules = _schedules(problem, sessions, products)
        members = np.eye(self._cohort.max() + 1)[self._cohort].T
        model.weight = pyo.Var(range(len(self._schedules)), range(len(members)), bounds=(0, None))
        model.whole = pyo.Constraint(range(len(members)), rule=lambda _, k: pyo.quicksum(model.weight[:, k]) == 1)
        weights = list(model.weight.values())

        def mixed(by_schedule: list[Floats]) -> list[pyo.Expression]:
            amounts = np.concatenate([members @ values for values in by_schedule]).T
            return [pyo.quicksum(row[i] * weights[i] for i in np.flatnonzero(np.abs(row) > 1e-9)) for row in amounts]

        model.net = mixed([schedule.power_kw for schedule in self._schedules])
        model.discharging = mixed([np.maximum(-schedule.power_kw, 0) for schedule in self._schedules])
        model.held = {
            tier: mixed([schedule.held_kw[tier] for schedule in self._schedules]) for tier in self._schedules[0].held_kw
        }
        model.later_cost = mixed([schedule.later_cost[:, None] for schedule in self._schedules])[0]

    def power_kw(self) -> Floats:
        """Vehicles by the day's intervals, once the model is solved."""
        weight = np.array([term.value for term in self._model.weight.values()]).reshape(len(self._schedules), -1)
        return np.einsum("jn,jnt->nt", weight[:, self._cohort], [schedule.power_kw for schedule in self._schedules])


def _schedules(problem: Problem, sessions: Sessions, products: Sequence[str]) -> list[_Schedule]:
    settings, grid, day = problem.settings, problem.grid, len(problem.grid)
    energy = problem.scenarios.mean(ENERGY)
    prices = {product: np.maximum(problem.scenarios.mean(product), 0) for product in products}
    true = Valuation(
        energy=energy,
        reserve=_tier_values(problem, prices, SYMMETRIC_UP_SHARE),
        after=float(np.quantile(energy, FINAL_ENERGY_QUANTILE)),
        wear=settings.fleet.wear_per_kwh * KW_PER_MW,
    )
    leaves = np.floor(hours_since(grid.start, sessions.plug_out) / grid.step_hours + 1e-9).astype(np.int64)
    departures = np.unique(np.minimum(leaves, len(energy)))
    waiting = WaitingCost(settings, true, day, departures)
    connected = sessions.connected_hours(grid) > 0
    present = [
        Vehicles.of(problem.rules, sessions, np.flatnonzero(connected[:, now]), np.zeros(len(sessions)), start)
        for now, start in enumerate(grid.starts)
    ]
    schedules = [_best_response(waiting, true, present, len(sessions))]

    random = np.random.default_rng(settings.seed)
    blocks = problem.rules.reserve_blocks(grid)

    def per_block(choices: Sequence[float]) -> Floats:
        return np.repeat(random.choice(choices, len(blocks)), [block.stop - block.start for block in blocks])

    for variation in range(VARIATIONS):
        # The first variation offers no reserve, so the mix is never worse than energy alone.
        factors = RESERVE_FACTORS if variation else (0.0,)
        scaled = {product: per_block(factors) * price[:day] for product, price in prices.items()}
        # A trace of noise breaks ties differently each time, which lets a mix flatten the load within an hour.
        varied = replace(
            true,
            energy=energy[:day] + 1e-4 * random.random(day),
            reserve=_tier_values(problem, scaled, per_block(UP_SHARES)),
        )
        schedules.append(
            _best_response(WaitingCost(settings, varied, day, departures, waiting.tail), varied, present, len(sessions))
        )
    return schedules


def _tier_values(problem: Problem, prices: dict[str, Floats], up_share: Floats | float) -> dict[Tier, Floats]:
    """What each tier is worth if headroom goes to the product that pays most for it, the shortest tier first."""
    stack = problem.stack
    values = {tier: np.zeros(len(next(iter(prices.values())))) for tier in stack.tiers_for(prices)}
    for side, share in ((UP, up_share), (DOWN, 1 - up_share)):
        own = {product: stack.own_tier(product, side) for product in prices if serves(product, side)}
        for product in sorted(own, key=lambda product: own[product].hours):
            price = prices[product] * (share if plain(product) == RESERVE_SYMMETRIC else 1)
            paid = sum(stack.weight(tier, product) * worth for tier, worth in values.items() if tier.side == side)
            values[own[product]] += np.maximum(price - paid, 0) / stack.weight(own[product], product)
    return values


def _best_response(waiting: WaitingCost, values: Valuation, present: list[Vehicles], count: int) -> _Schedule:
    """Each vehicle takes, interval by interval, the power that costs it least."""
    power_kw = np.zeros((count, len(present)))
    held_kw = {tier: np.zeros_like(power_kw) for tier in values.reserve}
    charged_kwh, later_cost = np.zeros((2, count))
    for now, arrived in enumerate(present):
        rows = arrived.rows
        vehicles = replace(arrived, charged_kwh=charged_kwh[rows])
        levels_kw = power_levels(vehicles)
        chosen_kw = levels_kw[waiting.cost(vehicles, now, levels_kw).argmin(axis=0), np.arange(len(rows))]
        power_kw[rows, now], charged_kwh[rows] = chosen_kw, vehicles.charged_after(chosen_kw)
        for tier, held in held_kw.items():
            held[rows, now] = vehicles.held_kw(tier, chosen_kw)
    later_cost[rows] = waiting.later_cost(vehicles, now, charged_kwh[rows]) / KW_PER_MW
    return _Schedule(power_kw, held_kw, later_cost)
