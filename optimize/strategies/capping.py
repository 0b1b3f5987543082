"""Cutting any strategy's bids to the operator's limits and to the market's on energy prices."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from domain.market.bids import Bid
from domain.market.series import ENERGY, SIDES, serves
from domain.plan import Plan
from domain.problem import Problem


def within_caps(plan: Plan, problem: Problem) -> Plan:
    """Any strategy's plan with its bids cut to the limits. The bids that are least likely to clear go first."""
    rules, limits = problem.rules, problem.settings.bid
    bids = [_within_price_limits(bid, problem) for bid in plan.bids]
    left_mw: dict[str, Any] = defaultdict(lambda: np.full(len(problem.grid), limits.max_purchase_mw or np.inf))
    most_reserve_mw = np.inf if limits.max_reserve_mw is None else limits.max_reserve_mw
    left_mw |= {side: np.full(len(problem.grid), most_reserve_mw) for side in SIDES}
    unbought_mwh, dropped = 0.0, set()
    for number in sorted(range(len(bids)), key=lambda number: _reluctance(bids[number])):
        bid = bids[number]
        span, size_mw = problem.grid.span(bid.interval_start, bid.interval_end), abs(bid.volume_mw)
        pools = [side for side in SIDES if serves(bid.product, side)] or ["buy" if bid.volume_mw > 0 else "sell"]
        room_mw = min(left_mw[pool][span].min(initial=np.inf) for pool in pools)
        if size_mw > room_mw + 1e-9:
            kept_mw = _energy_mw(problem, room_mw) if bid.product == ENERGY else 0.0
            if bid.product in rules.products:
                kept_mw = float(rules.products[bid.product].tradable_mw(room_mw))
            if bid.product == ENERGY and bid.price is None and bid.volume_mw > 0:
                unbought_mwh += (size_mw - kept_mw) * (span.stop - span.start) * problem.grid.step_hours
            bids[number], size_mw = replace(bid, volume_mw=float(np.copysign(kept_mw, bid.volume_mw))), kept_mw
            dropped |= set() if kept_mw else {number}
        for pool in pools:
            left_mw[pool][span] -= size_mw
    warning = (
        f"bid.max_purchase_mw leaves {unbought_mwh:.3f} MWh of the expected load unbought, to be paid as imbalance."
    )
    kept = tuple(bid for number, bid in enumerate(bids) if number not in dropped)
    return replace(plan, bids=kept, warnings=plan.warnings + (warning,) * (unbought_mwh >= 0.001))


def _within_price_limits(bid: Bid, problem: Problem) -> Bid:
    """No price lies beyond the limits, so a bid at one clears just as it would beyond it.

    Markets' own formats carry two decimals. Rounded so, a bid still clears wherever it did.
    """
    if bid.price is not None and problem.settings.bid.formats:
        sign = -1 if bid.product == ENERGY and bid.volume_mw > 0 else 1
        bid = replace(bid, price=sign * math.floor(sign * bid.price * 100 + 1e-6) / 100 + 0.0)
    if bid.product != ENERGY or bid.price is None:
        return bid
    floor, cap = problem.rules.energy_price_floor, problem.rules.energy_price_cap
    return replace(bid, price=min(max(bid.price, -np.inf if floor is None else floor), np.inf if cap is None else cap))


def _reluctance(bid: Bid) -> float:
    buying = bid.product == ENERGY and bid.volume_mw > 0
    return -np.inf if bid.price is None else -bid.price if buying else bid.price


def _energy_mw(problem: Problem, most_mw: float) -> float:
    step_mw = problem.rules.energy_step_mw or 1e-9
    volume_mw = round(float(np.floor(max(most_mw, 0) / step_mw + 1e-6)) * step_mw, 9)
    return volume_mw if volume_mw >= problem.rules.energy_min_mw else 0.0
