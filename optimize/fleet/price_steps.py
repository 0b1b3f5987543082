"""Energy bids in price steps: more where the price turns out low, less where it turns out high.

Each interval clears on its own, so a day that is cheap throughout buys more than the fleet needs. The steps are
therefore kept small enough for that error to stay within `bid.price_step_error`.
"""

import numpy as np

from domain.plan import Bid
from domain.problem import Problem
from domain.series import ENERGY, KW_PER_MW
from domain.sessions import Sessions
from domain.timegrid import Floats, hours_since
from optimize.bids import energy_bids
from optimize.fleet.nominal import FINAL_ENERGY_QUANTILE
from optimize.signals import NETTING_HOURS

SAMPLED_SESSIONS = 200
LEAST_DRAWS_PER_STEP = 10
SMALLEST_STEP_KW = 0.1


def stepped_bids(
    problem: Problem, sessions: Sessions, power_kw: Floats, least_kw: Floats, most_kw: Floats
) -> list[Bid]:
    """Bids whose expected volume is `power_kw`, and which clear between the least and the most.

    Where the market takes no steps, or has a minimum or a step for volumes, they are single bids at any price.
    """
    rules, day, draws = problem.rules, problem.grid, problem.sample
    count = min(rules.energy_price_steps, len(draws) // LEAST_DRAWS_PER_STEP)
    allowed = problem.settings.bid.price_step_error and not (rules.energy_min_mw or rules.energy_step_mw)
    if count < 2 or not allowed or not (sessions.target_kwh > 0).any():
        return energy_bids(rules, day, power_kw, may_sell=problem.settings.fleet.v2g)

    intervals = day.at(rules.energy_minutes)
    price, ideal_kw, mean_kw, least_kw, most_kw = (
        day.convert(values[..., : len(day)], intervals)
        for values in (draws.values(ENERGY), _ideal_load_kw(problem, sessions), power_kw, least_kw, most_kw)
    )
    limits = np.round(np.quantile(price, np.arange(1, count) / count, axis=0), 2)
    step = (price[:, None] > limits).sum(axis=1)
    chance = np.array([draws.probability @ (step == level) for level in range(count)])
    by_step = np.array([draws.probability @ (ideal_kw * (step == level)) for level in range(count)])
    curve_kw = np.minimum.accumulate(np.divide(by_step, chance, out=np.full_like(chance, np.inf), where=chance > 0))
    curve_kw = np.minimum(curve_kw, ideal_kw.max(axis=0))
    change_kw = curve_kw - (chance * curve_kw).sum(axis=0)

    def share_that_fits(room_kw: Floats, wanted_kw: Floats) -> Floats:
        return np.clip(np.divide(room_kw, wanted_kw, out=np.ones_like(room_kw), where=wanted_kw > 1e-9), 0, 1)

    change_kw *= np.minimum(
        share_that_fits(most_kw - mean_kw, change_kw[0]), share_that_fits(mean_kw - least_kw, -change_kw[-1])
    )
    windows = np.arange(0, len(intervals), round(NETTING_HOURS / intervals.step_hours))
    error_kw = np.abs(np.add.reduceat(np.take_along_axis(change_kw, step, axis=0), windows, axis=1)).sum(axis=1)
    budget_kw = problem.settings.bid.price_step_error * max(mean_kw.sum(), 0)
    cleared_kw = mean_kw + change_kw * min(budget_kw / max(draws.probability @ error_kw, 1e-9), 1)

    slices_kw = -np.diff(cleared_kw, axis=0)
    small = slices_kw < SMALLEST_STEP_KW
    firm_kw = cleared_kw[-1] + (slices_kw * small * chance.cumsum(axis=0)[:-1]).sum(axis=0)
    bids = energy_bids(rules, day, intervals.convert(firm_kw, day), may_sell=problem.settings.fleet.v2g)
    for level, t in np.argwhere(~small):
        volume_mw = round(float(slices_kw[level, t]) / KW_PER_MW, 6)
        bids.append(Bid(intervals.starts[t], intervals.ends[t], ENERGY, volume_mw, float(limits[level, t])))
    return bids


def _ideal_load_kw(problem: Problem, sessions: Sessions) -> Floats:
    """Draws by intervals: the load if every vehicle took that draw's cheapest intervals."""
    horizon = problem.horizon
    weight = np.maximum(sessions.target_kwh, 0) / np.maximum(sessions.target_kwh, 0).sum()
    chosen = np.searchsorted(np.cumsum(weight), (np.arange(SAMPLED_SESSIONS) + 0.5) / SAMPLED_SESSIONS)
    sample = sessions[chosen].scaled(1 / (SAMPLED_SESSIONS * weight[chosen]))
    later_hours = np.maximum(hours_since(horizon.end, sample.plug_out), 0)
    room_kwh = np.column_stack([sample.connected_hours(horizon), later_hours]) * sample.power_kw[:, None]
    prices, target_kwh = problem.sample.values(ENERGY), sample.target_kwh[:, None]
    orders = np.column_stack([prices, np.quantile(prices, FINAL_ENERGY_QUANTILE, axis=1)]).argsort(
        axis=1, kind="stable"
    )
    load_kwh = np.zeros(orders.shape)
    for draw, order in enumerate(orders):
        load_kwh[draw, order] = np.diff(
            np.minimum(room_kwh[:, order].cumsum(axis=1), target_kwh).sum(axis=0), prepend=0
        )
    return load_kwh[:, :-1] / horizon.step_hours
