"""A day as Thrän 2025 scores it: the fleet is one battery, and pays the day-ahead price for whatever it takes.

That battery passes energy between vehicles for nothing, so its result is a figure to show, never a bill.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.fleet.boundaries import Boundaries, fleet_boundaries
from domain.fleet.sessions import Sessions
from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW
from domain.timegrid import Floats
from optimize.dispatch.base import Commitments
from optimize.papers.shared.rolling import Expectations, Window
from optimize.papers.thran.second_stage import first_step_kw
from optimize.settlement.billing import bill


@dataclass(frozen=True)
class BatteryState:
    above_lower_kwh: float
    past_kw: tuple[float, ...] = ()
    """Its power in the intervals just before, which set the baseline."""


@dataclass(frozen=True)
class BatteryDay:
    money: dict[str, float]
    """The day's sums of settlement's bill."""
    gained_kwh: float
    state: BatteryState
    """As the day ends."""


def aggregate_result(
    commitments: Commitments, expected: Expectations, sessions: Sessions, delivered_kwh: float
) -> dict[str, float]:
    """The battery's bill for `sessions`, which start with the day.

    The vehicles themselves took `delivered_kwh`. The battery's difference from that is bought or credited at the
    day's mean price, so that both results pay for the same energy.
    """
    day = battery_day(commitments, expected, sessions, BatteryState(0.0))
    catching_up = (delivered_kwh - day.gained_kwh) * commitments.awards.energy_price.mean() / KW_PER_MW
    return {
        "aggregate_total_cost": float(day.money["total_cost"] + catching_up),
        "aggregate_reserve_revenue": day.money["reserve_revenue"],
        "aggregate_penalty_cost": day.money["penalty_cost"],
    }


def battery_day(
    commitments: Commitments,
    expected: Expectations,
    sessions: Sessions,
    state: BatteryState,
    seen: Commitments | None = None,
) -> BatteryDay:
    """Run the second stage through the day on the true boundaries of `sessions`. As in the paper, nothing is activated.

    `seen` is what the second stage is told, if that reaches beyond the day.
    """
    settings, grid, awards = commitments.settings, commitments.grid, commitments.awards
    actual = fleet_boundaries(sessions, grid)
    power_kw, energy_kwh = _trajectory(seen or commitments, expected, sessions, actual, state)
    held_up, held_down = _held_kw(settings.market, actual, power_kw, energy_kwh[1:])
    all_kw, count = np.append(state.past_kw, power_kw), settings.market.baseline_minutes // grid.minutes
    baseline_kw = [all_kw[:t][-count:].mean() if count and t else kw for t, kw in enumerate(all_kw)]
    below_baseline_kw = baseline_kw[len(state.past_kw) :] - power_kw
    physical = pd.DataFrame(
        {
            "metered_kwh": power_kw * grid.step_hours,
            "activated_kwh": 0.0,
            "discharged_kwh": np.maximum(-power_kw, 0) * grid.step_hours,
            "shortfall_up_kw": np.clip(awards.up_kw - held_up - below_baseline_kw, 0, awards.up_kw),
            "shortfall_down_kw": np.clip(awards.down_kw - held_down + below_baseline_kw, 0, awards.down_kw),
        }
    )
    money = {name: float(values.sum()) for name, values in bill(physical, settings, grid, awards, None, True).items()}
    ending = BatteryState(energy_kwh[-1] - actual.lower_kwh[-1], tuple(power_kw[len(grid) - count :].tolist()))
    return BatteryDay(money, energy_kwh[-1] - energy_kwh[0], ending)


def _trajectory(
    commitments: Commitments, expected: Expectations, sessions: Sessions, actual: Boundaries, state: BatteryState
) -> tuple[Floats, Floats]:
    """Power in each interval, and energy at each edge. Each decision sees only the vehicles that have arrived."""
    grid, hours = actual.grid, actual.grid.step_hours
    power_kw, energy_kwh = np.zeros(len(grid)), np.zeros(len(grid) + 1)
    energy_kwh[0] = min(actual.lower_kwh[0] + state.above_lower_kwh, actual.upper_kwh[0])
    for now in range(len(grid)):
        window = Window.of(commitments, expected, now, commitments.settings.smpc.horizon_hours)
        present = fleet_boundaries(sessions[sessions.plug_in <= window.grid.start], commitments.plan.grid)
        wanted_kw = first_step_kw(
            commitments,
            expected,
            window,
            present.on(window.grid),
            energy_kwh[now],
            [*state.past_kw, *power_kw[:now].tolist()],
            bound_to_purchase=False,
        )
        gain_kwh = hours * (wanted_kw if wanted_kw > 0 else wanted_kw / sessions.round_trip)
        energy_kwh[now + 1] = np.clip(energy_kwh[now] + gain_kwh, actual.lower_kwh[now + 1], actual.upper_kwh[now + 1])
        gain_kw = (energy_kwh[now + 1] - energy_kwh[now]) / hours
        power_kw[now] = gain_kw if gain_kw > 0 else gain_kw * sessions.round_trip
    return power_kw, energy_kwh


def _held_kw(rules: MarketRules, actual: Boundaries, power_kw: Floats, energy_kwh: Floats) -> tuple[Floats, Floats]:
    """The upward and downward reserve that the battery holds beside its power, by the limits of the model."""
    firm_share = actual.firm_power_kw / np.maximum(actual.power_kw, 1e-9)
    up = firm_share * (power_kw + actual.discharge_kw) / rules.power_margin
    down = firm_share * (actual.power_kw - power_kw) / rules.power_margin
    if rules.sustain_hours:
        up = np.minimum(up, (energy_kwh - actual.lower_kwh[1:]) / rules.sustain_hours)
        down = np.minimum(down, (actual.upper_kwh[1:] - energy_kwh) / rules.sustain_hours)
    return up, down
