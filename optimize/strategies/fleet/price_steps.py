"""Energy bids in price steps: more where the price turns out low, less where it turns out high.

Each interval clears on its own, so a day that is cheap throughout buys more than the fleet needs. The steps are
therefore kept small enough for that error to stay within `bid.price_step_error`.
"""

from collections.abc import Sequence

import numpy as np

from domain.fleet.sessions import Sessions
from domain.market.bids import Bid, offered_mw
from domain.market.series import ENERGY, IMBALANCE, KW_PER_MW
from domain.problem import Problem
from domain.timegrid import Floats, hours_since
from optimize.model.bids import energy_bids
from optimize.model.values import FINAL_ENERGY_QUANTILE

# Headroom that is sold as reserve cannot follow the energy price. That loses about this share of its spread.
HEADROOM_VALUE = 0.015
# Without imbalance prices, every deviation is billed at a loss, and only this share of the allowed error pays.
UNPRICED_SHARE = 0.3
# Under `learned`, much of the load cannot wait and brings an error of its own, so steps may use only this share.
LEARNED_SHARE = 0.5
# The ideal load is worked out for every draw, so a sample stands for the fleet.
SAMPLED_SESSIONS = 200
# With fewer draws, a step's volume would be noise.
LEAST_DRAWS_PER_STEP = 10
# A smaller step is not worth a bid. Its expected volume is bought at any price, like what the market's lots cut off.
SMALLEST_STEP_KW = 0.1
# The shares of the ideal change that are tried, largest first, until the error is within its allowance.
TRIED_SHARES = np.linspace(1, 0, 41)


def step_count(problem: Problem) -> int:
    """Bids per energy interval. There is one if volumes have a minimum, or if the draws are few."""
    rules = problem.rules
    if not problem.settings.bid.price_step_error or rules.energy_min_mw:
        return 1
    # A user's few price scenarios are repeated over the draws of the fleet.
    different = len({path.tobytes() for path in problem.sample.values(ENERGY)[:, : len(problem.grid)]})
    return max(min(rules.energy_price_steps, different // LEAST_DRAWS_PER_STEP), 1)


def headroom_value(problem: Problem) -> Floats:
    """Per interval of the horizon: what price steps would make of a MW for an hour that is offered as reserve."""
    draws = problem.sample
    deviation = np.sqrt(draws.probability @ (draws.values(ENERGY) - draws.mean(ENERGY)) ** 2)
    return HEADROOM_VALUE * deviation * (step_count(problem) > 1)


def stepped_bids(
    problem: Problem, sessions: Sessions, power_kw: Floats, least_kw: Floats, most_kw: Floats, weight: float = 1.0
) -> tuple[list[Bid], Floats]:
    """Bids for the energy in `power_kw` that clear between the least and the most, and the power they expect.

    Each interval's volume lies between the plan and what the fleet would ideally take at that interval's price.
    Only the share `weight` of the allowed error is used.
    """
    rules, day, draws = problem.rules, problem.grid, problem.sample
    count = step_count(problem)
    if count < 2 or not weight or not (sessions.target_kwh > 0).any():
        return energy_bids(rules, day, power_kw, may_sell=problem.settings.fleet.v2g), power_kw

    intervals = day.at(rules.energy_minutes)
    price, ideal_kw, planned_kw, least_kw, most_kw = (
        day.convert(values[..., : len(day)], intervals)
        for values in (draws.values(ENERGY), _ideal_load_kw(problem, sessions), power_kw, least_kw, most_kw)
    )
    # The limits crowd towards the extremes, where a price says most about the interval's rank in its night.
    limits = np.round(np.quantile(price, np.sin(np.pi / 2 * np.arange(1, count) / count) ** 2, axis=0), 2)
    step = (price[:, None] > limits).sum(axis=1)
    chance = np.array([draws.probability @ (step == level) for level in range(count)])
    by_step = np.array([draws.probability @ (ideal_kw * (step == level)) for level in range(count)])
    curve_kw = np.minimum.accumulate(np.divide(by_step, chance, out=np.full_like(chance, np.inf), where=chance > 0))
    change_kw = (np.minimum(curve_kw, ideal_kw.max(axis=0)) - planned_kw) * (planned_kw >= 0)  # a sale stays as it is
    room_kw = np.minimum(least_kw - planned_kw, 0), np.maximum(most_kw - planned_kw, 0)
    budget_kw = weight * problem.settings.bid.price_step_error * max(planned_kw.sum(), 0)
    budget_kw *= LEARNED_SHARE if problem.settings.fleet.learned else 1
    budget_kw *= 1 if IMBALANCE in draws.series else UNPRICED_SHARE
    for share in TRIED_SHARES:
        tried_kw = _balanced(np.clip(share * change_kw, *room_kw), chance)
        if draws.probability @ np.abs(np.take_along_axis(tried_kw, step, axis=0).sum(axis=1)) <= budget_kw:
            break
    cleared_kw = planned_kw + tried_kw

    slices_kw = -np.diff(cleared_kw, axis=0)
    lot_kw = rules.energy_step_mw * KW_PER_MW
    bid_kw = np.floor(slices_kw / lot_kw + 1e-9) * lot_kw if lot_kw else slices_kw
    bid_kw = bid_kw * (bid_kw >= SMALLEST_STEP_KW)
    firm_kw = cleared_kw[-1] + ((slices_kw - bid_kw) * chance.cumsum(axis=0)[:-1]).sum(axis=0)
    bids = energy_bids(rules, day, intervals.convert(firm_kw, day), may_sell=problem.settings.fleet.v2g)
    for level, t in np.argwhere(bid_kw):
        volume_mw = round(float(bid_kw[level, t]) / KW_PER_MW, 9)
        bids.append(Bid(intervals.starts[t], intervals.ends[t], ENERGY, volume_mw, float(limits[level, t])))
    moved_kw = intervals.convert((chance * tried_kw).sum(axis=0), day)
    return bids, power_kw + np.pad(moved_kw, (0, len(power_kw) - len(day)))


def energy_weight(problem: Problem, power_kw: Floats, reserve_bids: Sequence[Bid]) -> float:
    """1 − the day's reserve payments over its energy's worth, and at least 0.

    Steps move the load towards what is ideal for energy alone. That undoes a plan which is shaped by reserve.
    """
    day, draws = problem.grid, problem.sample
    products = {bid.product for bid in reserve_bids}
    paid = sum(offered_mw(reserve_bids, name, day) @ draws.mean(name)[: len(day)] for name in sorted(products))
    worth = np.abs(power_kw * draws.mean(ENERGY))[: len(day)].sum() / KW_PER_MW
    return float(np.clip(1 - paid / max(worth, 1e-9), 0, 1))


def _balanced(change_kw: Floats, chance: Floats) -> Floats:
    """The changes, with the larger of the rises and the falls scaled down until their mean is zero."""
    rises_kw, falls_kw = np.maximum(change_kw, 0), np.maximum(-change_kw, 0)
    rise, fall = (chance * rises_kw).sum(), (chance * falls_kw).sum()
    return np.asarray(min(rise, fall) * (rises_kw / max(rise, 1e-9) - falls_kw / max(fall, 1e-9)))


def _ideal_load_kw(problem: Problem, sessions: Sessions) -> Floats:
    """Draws by intervals: the load if every vehicle took that draw's cheapest intervals."""
    horizon = problem.horizon
    weight = np.maximum(sessions.target_kwh, 0) / np.maximum(sessions.target_kwh, 0).sum()
    chosen = np.searchsorted(np.cumsum(weight), (np.arange(SAMPLED_SESSIONS) + 0.5) / SAMPLED_SESSIONS)
    sample = sessions[chosen].scaled(1 / (SAMPLED_SESSIONS * weight[chosen]))
    later_hours = np.maximum(hours_since(horizon.end, sample.plug_out), 0)
    room_kwh = np.column_stack([sample.connected_hours(horizon), later_hours]) * sample.power_kw[:, None]
    prices = problem.sample.values(ENERGY)
    orders = np.column_stack([prices, np.quantile(prices, FINAL_ENERGY_QUANTILE, axis=1)]).argsort(
        axis=1, kind="stable"
    )
    load_kwh, wanted_kwh = np.zeros(orders.shape), np.tile(sample.target_kwh, (len(orders), 1))
    for interval in orders.T:  # every draw's cheapest, then its next
        taken_kwh = np.minimum(room_kwh.T[interval], wanted_kwh)
        wanted_kwh -= taken_kwh
        load_kwh[np.arange(len(orders)), interval] = taken_kwh.sum(axis=1)
    return load_kwh[:, :-1] / horizon.step_hours
