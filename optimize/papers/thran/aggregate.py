"""A day as Thrän 2025 scores it: the fleet is one battery, and pays the day-ahead price for whatever it takes.

That battery passes energy between vehicles for nothing, so its result is a figure to show, never a bill.
"""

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


def aggregate_result(
    commitments: Commitments, expected: Expectations, sessions: Sessions, delivered_kwh: float
) -> dict[str, float]:
    """Run the second stage through the day on the true boundaries of `sessions`, which start with the day.

    The vehicles themselves took `delivered_kwh`. The battery's difference from that is bought or credited at the
    day's mean price, so that both results pay for the same energy. As in the paper, there is no activation.
    """
    settings, grid, awards = commitments.settings, commitments.grid, commitments.awards
    actual = fleet_boundaries(sessions, grid)
    power_kw, energy_kwh = _trajectory(commitments, expected, sessions, actual)
    held_up, held_down = _held_kw(settings.market, actual, power_kw, energy_kwh)
    physical = pd.DataFrame(
        {
            "metered_kwh": power_kw * grid.step_hours,
            "activated_kwh": 0.0,
            "discharged_kwh": np.maximum(-power_kw, 0) * grid.step_hours,
            "awarded_up_kw": awards.up_kw,
            "awarded_down_kw": awards.down_kw,
            "shortfall_up_kw": np.clip(awards.up_kw - held_up, 0, awards.up_kw),
            "shortfall_down_kw": np.clip(awards.down_kw - held_down, 0, awards.down_kw),
        }
    )
    money = bill(physical, settings, grid, awards, None, True)
    catching_up = (delivered_kwh - energy_kwh[-1]) * awards.energy_price.mean() / KW_PER_MW
    return {
        "aggregate_total_cost": float(money["total_cost"].sum() + catching_up),
        "aggregate_reserve_revenue": float(money["reserve_revenue"].sum()),
        "aggregate_penalty_cost": float(money["penalty_cost"].sum()),
    }


def _trajectory(
    commitments: Commitments, expected: Expectations, sessions: Sessions, actual: Boundaries
) -> tuple[Floats, Floats]:
    """Power in each interval, and energy at its end. Each decision sees only the vehicles that have arrived."""
    grid, hours = commitments.grid, commitments.grid.step_hours
    power_kw, energy_kwh = np.zeros(len(grid)), np.zeros(len(grid) + 1)
    for now in range(len(grid)):
        window = Window.of(commitments, expected, now, commitments.settings.smpc.horizon_hours)
        present = fleet_boundaries(sessions[sessions.plug_in <= window.grid.start], commitments.plan.grid)
        wanted_kw = first_step_kw(
            commitments,
            expected,
            window,
            present.on(window.grid),
            energy_kwh[now],
            power_kw[:now].tolist(),
            bound_to_purchase=False,
        )
        gain_kwh = hours * (wanted_kw if wanted_kw > 0 else wanted_kw / sessions.round_trip)
        energy_kwh[now + 1] = np.clip(energy_kwh[now] + gain_kwh, actual.lower_kwh[now + 1], actual.upper_kwh[now + 1])
        gain_kw = (energy_kwh[now + 1] - energy_kwh[now]) / hours
        power_kw[now] = gain_kw if gain_kw > 0 else gain_kw * sessions.round_trip
    return power_kw, energy_kwh[1:]


def _held_kw(rules: MarketRules, actual: Boundaries, power_kw: Floats, energy_kwh: Floats) -> tuple[Floats, Floats]:
    """The upward and downward reserve that the battery holds, by the limits of the model."""
    firm_share = actual.firm_power_kw / np.maximum(actual.power_kw, 1e-9)
    up = firm_share * (power_kw + actual.discharge_kw) / rules.power_margin
    down = firm_share * (actual.power_kw - power_kw) / rules.power_margin
    if rules.sustain_hours:
        up = np.minimum(up, (energy_kwh - actual.lower_kwh[1:]) / rules.sustain_hours)
        down = np.minimum(down, (actual.upper_kwh[1:] - energy_kwh) / rules.sustain_hours)
    count = rules.baseline_minutes // rules.dispatch_minutes
    baseline_kw = [power_kw[:t][-count:].mean() if count and t else kw for t, kw in enumerate(power_kw)]
    return up + (baseline_kw - power_kw), down - (baseline_kw - power_kw)
