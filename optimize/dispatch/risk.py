"""Spending the allowance of unmet energy: where it saves most, not always on the same drivers, and no more of it."""

import numpy as np
import pandas as pd

from domain.guidance import Waiting
from domain.timegrid import Floats
from optimize.dispatch.base import Commitments
from optimize.model.waiting import spread_of, waiting_on

# For a plan that was made under `exact`: the price of unmet energy, as a multiple of the prices' spread.
USUAL_SPREADS = 30.0
# Dispatch prices unmet energy at this share of the plan's price. Cars may then wait longer than the plan counts on,
# which is the room in which the purchase is followed and awards are held.
SHARE_OF_PLANNED = 0.6
# The price of unmet energy rises e-fold when the record is over the allowance by that of so many days, plus so
# many kWh. One car's bad luck then does not jolt a small fleet.
STEERING_DAYS, STEERING_KWH = 6.0, 15.0
# The least and the most that the fleet's record multiplies the price by.
STEERING_RANGE = (0.3, 30.0)
# A charger's price rises with the square of its own loss, counted in this many allowances, up to this factor.
# Its record starts as if so many kWh had been delivered in full.
FAIR_ALLOWANCES, MOST_FOR_FAIRNESS, PRIOR_KWH = 2.0, 30.0, 100.0


def waiting_of(commitments: Commitments) -> Waiting:
    """The plan's terms, so that cars come due when the purchase expects them to. A plan may have none of its own."""
    plan, awards = commitments.plan, commitments.awards
    if plan.guidance.waiting:
        return plan.guidance.waiting
    price = (
        plan.guidance.shadow_prices.energy
        if plan.guidance.shadow_prices
        else np.resize(awards.energy_price, len(plan.grid))
    )
    return waiting_on(price, unmet_price=float(np.median(price)) + USUAL_SPREADS * spread_of(price))


def unmet_prices(commitments: Commitments, waiting: Waiting, chargers: pd.Index, record: pd.DataFrame | None) -> Floats:
    """Each car's price of unmet energy: the plan's, corrected by the fleet's record and by its own charger's."""
    plan, allowance = commitments.plan, max(commitments.settings.fleet.unmet_share, 1e-9)
    price = np.full(len(chargers), waiting.unmet_price * SHARE_OF_PLANNED)
    if record is None or record.empty:
        return price
    unmet_kwh, charged_kwh = (record[name].to_numpy(float) for name in ("estimated_unmet_kwh", "charged_kwh"))
    daily_kwh = np.maximum(plan.power_kw[: len(commitments.grid)], 0).sum() * plan.grid.step_hours
    excess_kwh = unmet_kwh.sum() - allowance * charged_kwh.sum()
    steering = np.exp(
        np.clip(excess_kwh / (STEERING_DAYS * allowance * daily_kwh + STEERING_KWH), *np.log(STEERING_RANGE))
    )
    lost = unmet_kwh / (np.maximum(charged_kwh, 0) + PRIOR_KWH) / (FAIR_ALLOWANCES * allowance)
    fairness = np.append(np.clip(lost**2, 1, MOST_FOR_FAIRNESS), 1.0)
    factor = steering * fairness[pd.Index(record["charger"].astype(str)).get_indexer(chargers.astype(str))]
    return np.asarray(price + (factor - 1) * np.maximum(price - np.median(waiting.price), spread_of(waiting.price)))
