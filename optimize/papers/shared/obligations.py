"""Reserve that a fleet owes, measured from its set point or an earlier baseline (Thrän 2025, (11) to (18))."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.rules import MarketRules
from domain.market.series import DOWNWARD, KW_PER_MW, UPWARD
from optimize.model.batteries import Batteries


@dataclass(frozen=True)
class Obligation:
    """Reserve that is owed in one step. Volume and `made` are expressions while the offer is being chosen."""

    product: str
    step: int
    volume_kw: Any
    penalty: float
    """What non-delivery forfeits and is fined, per MW per hour."""
    made: Any = 1


def add_obligations(
    block: pyo.Block,
    batteries: Batteries,
    rules: MarketRules,
    obligations: Sequence[Obligation],
    past_kw: Sequence[float] = (),
) -> Any:
    """Non-delivery Δ of each obligation R, for a block with `add_fleet`. Returns the penalties.

        R↑ − Δ ≤ held upward + (baseline − p) + M (1 − b),    R↓ − Δ ≤ held downward − (baseline − p) + M (1 − b)

    p is the set point, and b says whether the offer is made. M is the most that baseline and set point can differ,
    so a step without an offer is free. Where the baseline is the set point, both terms vanish.
    """
    block.undelivered = pyo.Var(range(len(obligations)), bounds=(0, None))
    block.delivery = pyo.ConstraintList()
    most_kw, least_kw = batteries.power_kw.sum(axis=0).tolist(), (-batteries.discharge_kw.sum(axis=0)).tolist()
    count = int(np.ceil(rules.baseline_minutes / 60 / batteries.steps.hours[0]))

    def baseline(power_kw: Sequence[Any], t: int) -> Any:
        earlier = [*past_kw, *power_kw[:t]][-count:]
        return sum(earlier) / len(earlier)

    for side, held, sign in ((UPWARD, block.held_up, 1), (DOWNWARD, block.held_down, -1)):
        owed: dict[int, list[int]] = {}
        for i, obligation in enumerate(obligations):
            if obligation.product in side:
                owed.setdefault(obligation.step, []).append(i)
        for t, rows in owed.items():
            delivered = pyo.quicksum(obligations[i].volume_kw - block.undelivered[i] for i in rows)
            if not count or not t + len(past_kw):
                block.delivery.add(delivered <= held[t])
                continue
            own, earlier = (most_kw, least_kw) if sign > 0 else (least_kw, most_kw)
            widest_kw = max(sign * (own[t] - baseline(earlier, t)), 0)
            available = held[t] + sign * (baseline(block.net, t) - block.net[t])
            for i in rows:
                block.delivery.add(delivered <= available + widest_kw * (1 - obligations[i].made))
    hours = batteries.steps.hours.tolist()
    return pyo.quicksum(
        hours[obligation.step] * obligation.penalty / KW_PER_MW * block.undelivered[i]
        for i, obligation in enumerate(obligations)
    )
