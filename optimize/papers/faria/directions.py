"""What batteries can give when activated, and the direction binaries that few of them turn out to need.

In the thesis a vehicle either charges or discharges in a step (X = 0 or 1), baseline and answer alike. Its six
powers come down to the metered charge c and discharge d, from which it can have answered at most

    upward: P (1 − X) − c + d,    downward: D X + c − d,    with  c ≤ P (1 − X),  d ≤ D X

Without its binary, a battery takes the X between d / D and 1 − c / P that suits the activation: the convex hull.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from optimize.model.batteries import solved
from optimize.papers.faria.inputs import Scenario

# Less than this is the solver's rounding.
TOLERANCE_KW = 1e-5


def add_ability(block: pyo.Block, scenario: Scenario) -> None:
    """The answer r to each activation is at most Σ π × what each battery can give (Faria (3.20) to (3.25))."""
    block.discharging_mode = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    block.one_way = pyo.ConstraintList()
    block.able = pyo.Constraint(list(block.answer), rule=lambda _, t: _able(block, scenario, t))


def _able(block: pyo.Block, scenario: Scenario, t: int) -> Any:
    batteries, upward = scenario.batteries, scenario.activation[t] < 0
    limits = zip(batteries.power_kw[:, t].tolist(), batteries.discharge_kw[:, t].tolist(), strict=True)
    terms = []
    for k, (power, discharge) in enumerate(limits):
        if not power:
            continue
        net, mode = block.charge[k, t], 0
        if (k, t) in block.discharge:
            mode = block.discharge[k, t] / discharge if upward else 1 - net / power
            net = net - block.discharge[k, t]
        if (k, t) in block.discharging_mode:
            mode = block.discharging_mode[k, t]
        given = power * (1 - mode) - net if upward else discharge * mode + net
        terms.append(float(scenario.reliability[k, t]) * given)
    return block.answer[t] <= pyo.quicksum(terms)


def undirected(block: pyo.Block, scenario: Scenario) -> list[tuple[int, int]]:
    """The (vehicle, step) pairs in which the solution needs a vehicle to face both ways at once."""
    if not scenario.single_vehicles:
        return []
    batteries = scenario.batteries
    charge, discharge = solved(block.charge, batteries), solved(block.discharge, batteries)
    charging, discharging = charge > TOLERANCE_KW, discharge > TOLERANCE_KW
    upward = scenario.activation < 0
    given_kw = np.where(
        upward,
        np.where(discharging, discharge, batteries.power_kw - charge),
        np.where(charging, charge, batteries.discharge_kw - discharge),
    )
    short = (scenario.reliability * given_kw).sum(axis=0) < scenario.per_step(block.answer) - TOLERANCE_KW
    partly = np.where(
        upward,
        discharging & (discharge < batteries.discharge_kw - TOLERANCE_KW),
        charging & (charge < batteries.power_kw - TOLERANCE_KW),
    )
    pairs = [(k, t) for k, t in np.argwhere((charging & discharging) | (short & partly)).tolist()]
    return [at for at in pairs if at in block.discharge and at not in block.discharging_mode]


def add_directions(block: pyo.Block, scenario: Scenario, pairs: list[tuple[int, int]]) -> None:
    """Give some (vehicle, step) pairs their binary X."""
    batteries = scenario.batteries
    for k, t in pairs:
        mode = block.discharging_mode[k, t]
        block.one_way.add(block.charge[k, t] <= batteries.power_kw[k, t] * (1 - mode))
        block.one_way.add(block.discharge[k, t] <= batteries.discharge_kw[k, t] * mode)
    for t in {t for _, t in pairs if t in block.answer}:
        block.able[t].set_value(_able(block, scenario, t))
