"""The operator's own limits, `bid.max_purchase_mw` and `bid.max_reserve_mw`, as constraints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.series import ENERGY, KW_PER_MW, SIDES
from domain.problem import Problem
from optimize.model.offers import Offer, offers_at
from optimize.model.steps import Steps

# Power beyond the limit is imbalance. It is priced at this multiple of the dearest price, so that it comes last.
EXCESS_FACTOR = 10.0


def add_caps(model: pyo.Block, problem: Problem, steps: Steps, offers: Sequence[Offer], swing_kw: Any = None) -> Any:
    """|x| + swing ≤ most purchase + excess,    Σ v ≤ most reserve in each direction.    Returns the excess's cost.

    The fleet may need more than the limit allows, so that one is soft. `swing_kw` is the purchase's peak within each
    step, above its mean.
    """
    limits = problem.settings.bid
    model.caps = pyo.ConstraintList()
    if limits.max_reserve_mw is not None:
        for offered in (offers_at(offers, steps.intervals(t), side) for t in model.purchase for side in SIDES.values()):
            if offered:
                model.caps.add(pyo.quicksum(model.volume_kw[i] for i in offered) <= limits.max_reserve_mw * KW_PER_MW)
    if limits.max_purchase_mw is None:
        return 0.0
    model.over_cap = pyo.Var(list(model.purchase), bounds=(0, None))
    for t, purchase in model.purchase.items():
        swing = 0 if swing_kw is None else swing_kw[t]
        for sign in (1, -1):
            model.caps.add(sign * purchase + swing - model.over_cap[t] <= limits.max_purchase_mw * KW_PER_MW)
    price = EXCESS_FACTOR * (np.abs(problem.scenarios.mean(ENERGY)).max() + 1) / KW_PER_MW
    return pyo.quicksum(price * steps.hours[t] * excess for t, excess in model.over_cap.items())
