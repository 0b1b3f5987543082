"""The fleet as one battery in one scenario, and what it costs (Thrän 2025, (5) to (10))."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.series import KW_PER_MW
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.model.batteries import Batteries, final_kwh
from optimize.model.deterministic import add_fleet
from optimize.papers.shared.obligations import Obligation, add_obligations


def add_battery(
    block: pyo.Block,
    battery: Batteries,
    settings: Settings,
    price: Floats,
    obligations: Sequence[Obligation],
    past_kw: Sequence[float] = (),
) -> Any:
    """Returns penalties + wear − A, where the end credit A is the energy above the lower boundary at the mean price."""
    rules, hours = settings.market, battery.steps.hours.tolist()
    add_fleet(
        block,
        battery,
        rules,
        [obligation.product for obligation in obligations],
        [obligation.step for obligation in obligations],
    )
    discharged_kwh = pyo.quicksum(h * kw for h, kw in zip(hours, block.discharging, strict=True))
    credit = float(np.average(price, weights=hours)) / KW_PER_MW * pyo.quicksum(final_kwh(block, battery))
    return (
        add_obligations(block, battery, rules, obligations, past_kw)
        + settings.fleet.wear_per_kwh * discharged_kwh
        - credit
    )
