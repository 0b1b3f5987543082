"""The fleet as one battery in one scenario, and what it costs (Thrän 2025, (5) to (10))."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from domain.series import KW_PER_MW
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.duties import ReserveDuty, add_duties
from optimize.fleet.batteries import Batteries, final_kwh
from optimize.fleet.nominal import add_fleet


def add_battery(
    block: pyo.Block,
    battery: Batteries,
    settings: Settings,
    price: Floats,
    duties: Sequence[ReserveDuty],
    past_kw: Sequence[float] = (),
) -> Any:
    """Returns penalties + wear − A, where the end credit A is the energy above the lower boundary at the mean price."""
    rules, hours = settings.market, battery.steps.hours.tolist()
    add_fleet(block, battery, rules, [duty.product for duty in duties], [duty.step for duty in duties])
    discharged_kwh = pyo.quicksum(h * kw for h, kw in zip(hours, block.discharging, strict=True))
    credit = float(np.average(price, weights=hours)) / KW_PER_MW * pyo.quicksum(final_kwh(block, battery))
    return add_duties(block, battery, rules, duties, past_kw) + settings.fleet.wear_per_kwh * discharged_kwh - credit
