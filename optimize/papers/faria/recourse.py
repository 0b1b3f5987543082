"""The second stage of one scenario: the vehicles charge, discharge and answer calls, or pay for a deficit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from domain.market.series import DOWNWARD, KW_PER_MW, UPWARD
from domain.settings import Settings
from optimize.model.batteries import Batteries, add_charging, add_end_band, add_holding, by_step, final_kwh
from optimize.papers.faria.case import Promise, Scenario
from optimize.papers.faria.directions import add_ability
from optimize.papers.faria.skipping import Skippable, Term
from optimize.papers.shared.energy_costs import add_deviation, energy_cost


def add_scenario(
    block: pyo.Block, scenario: Scenario, promise: Promise, skips: Sequence[Any], settings: Settings
) -> Any:
    """The scenario's cost: energy, wear and penalties. `skips` has z for each step, as a variable or an int."""
    batteries, rows = scenario.batteries, Skippable(block, settings.chance)
    never = [0] * len(skips)
    on_charge, on_calls = (skips, never) if settings.chance.constraint == "charge" else (never, skips)
    _add_charge_balance(block, batteries, rows, on_charge)
    if scenario.end_band_kwh:
        add_end_band(block, batteries, len(batteries.steps), scenario.end_band_kwh)
    _add_calls(block, scenario, promise, rows, on_calls, settings)
    if promise.held_products:
        _add_held_volume(block, scenario, promise, rows, on_calls, settings)

    hours = batteries.steps.hours
    discharging = by_step(block.discharge, batteries.steps)
    net = [charge - out for charge, out in zip(by_step(block.charge, batteries.steps), discharging, strict=True)]
    if promise.purchase_kw is None:
        energy = energy_cost(net, hours, scenario.energy_price)
    else:
        energy = _committed_cost(block, scenario, promise, net)
    penalties = pyo.quicksum(hours[t] * scenario.penalty[t] * deficit for t, deficit in block.deficit.items())
    wear = settings.fleet.wear_per_kwh * pyo.quicksum(h * kw for h, kw in zip(hours, discharging, strict=True))
    return energy + penalties / KW_PER_MW + wear


def _add_charge_balance(block: pyo.Block, batteries: Batteries, rows: Skippable, skips: Sequence[Any]) -> None:
    """The charge balance (3.26), with a jump j that is zero unless the step is skipped.

    j lies between lower[t] − upper[t−1] − h P and upper[t] − lower[t−1] + h D / η, the most that could be missing.
    """
    block.jump = pyo.Var([(k, t) for k, t in batteries.active() if not isinstance(skips[t], int) or skips[t]])
    jumps = dict(block.jump.items())
    add_charging(block, batteries, lambda k, t: jumps.get((k, t), 0))
    before = {k: (start, start) for k, start in enumerate(batteries.start_kwh.tolist())}
    for k, t in batteries.active() if jumps else ():
        (lowest, highest), (lower, upper) = before[k], block.energy[k, t].bounds
        before[k] = lower, upper
        if (k, t) in jumps:
            hours = batteries.steps.hours[t]
            least_kw = (lower - highest) / hours - batteries.power_kw[k, t]
            most_kw = (upper - lowest) / hours + batteries.discharge_kw[k, t] / batteries.round_trip
            rows.add([Term(jumps[k, t], least_kw, most_kw)], skips[t], equal=True)


def _add_calls(
    block: pyo.Block, scenario: Scenario, promise: Promise, rows: Skippable, skips: Sequence[Any], settings: Settings
) -> None:
    """The activation balance (3.17) to (3.19): a call is answered (r) or is a deficit (δ), unless it is skipped.

        call ≤ r + δ,    r ≤ call,    r ≤ R,    call = |a| R, or |a| × fixed power × Y
        r ≤ (Y − z) × the most that the batteries could give

    The last row makes a fraction of an offer bear that fraction of its deficit, which is what proves the gap.
    """
    batteries, fixed_mw = scenario.batteries, settings.market.fixed_activation_mw
    offered = [t for t, most_kw in enumerate(promise.most_kw) if most_kw]
    block.deficit = pyo.Var(offered, bounds=(0, None))
    block.answer = pyo.Var([t for t in offered if scenario.activation[t]], bounds=(0, None))
    block.answer_limit = pyo.ConstraintList()
    plugs_kw = (scenario.reliability * np.maximum(batteries.power_kw, batteries.discharge_kw)).sum(axis=0)
    for t, answer in block.answer.items():
        full_kw = fixed_mw * KW_PER_MW if fixed_mw else promise.most_kw[t]
        share = abs(float(scenario.activation[t]))
        call = share * (full_kw * promise.made[t] if fixed_mw else promise.volume_kw[t])
        largest_kw = share * full_kw
        most_kw = min(largest_kw, plugs_kw[t], promise.most_kw[t])
        block.answer_limit.add(answer <= most_kw * (promise.made[t] - skips[t]))
        block.answer_limit.add(answer <= (promise.volume_kw[t] if fixed_mw else call))
        deficit = Term(-block.deficit[t], -max(largest_kw, promise.most_kw[t]), 0)
        rows.add([Term(call, 0, largest_kw), Term(-answer, -most_kw, 0), deficit], skips[t])
    add_ability(block, scenario)


def _add_held_volume(
    block: pyo.Block, scenario: Scenario, promise: Promise, rows: Skippable, skips: Sequence[Any], settings: Settings
) -> None:
    """The volume is backed (b) in each direction or is a deficit, unless the step is skipped.

        R ≤ b + δ,    b ≤ Σ π × held at the set point

    The set point leaves out the answer r, so what is held at the metered power is corrected by r / margin.
    """
    rules, offered = settings.market, list(block.deficit)
    add_holding(block, scenario.batteries, rules, promise.held_products, offered)
    block.backed = pyo.Var(offered, bounds=lambda _, t: (0, promise.most_kw[t]))
    block.backing = pyo.ConstraintList()
    for side, held, sign in ((UPWARD, block.up, -1), (DOWNWARD, block.down, 1)):
        legs = sum(product in side for product in promise.held_products)
        totals = {t: sign * _answered_kw(block, scenario, t) / rules.power_margin for t in offered}
        for (k, t), held_kw in held.items():
            totals[t] += float(scenario.reliability[k, t]) * held_kw
        for t in offered if legs else ():
            block.backing.add(legs * block.backed[t] <= totals[t])
    largest_call_kw = (rules.fixed_activation_mw or 0) * KW_PER_MW
    for t in offered:
        most_kw = promise.most_kw[t]
        deficit = Term(-block.deficit[t], -max(most_kw, largest_call_kw), 0)
        rows.add([Term(promise.volume_kw[t], 0, most_kw), Term(-block.backed[t], -most_kw, 0), deficit], skips[t])


def _answered_kw(block: pyo.Block, scenario: Scenario, t: int) -> Any:
    """The change of power that activation brings; downward is positive."""
    return float(np.sign(scenario.activation[t])) * block.answer[t] if t in block.answer else 0


def _committed_cost(block: pyo.Block, scenario: Scenario, promise: Promise, net_kw: Sequence[Any]) -> Any:
    """The cost of energy when the set points are to follow a purchase x.

    cost = Σ h λ (x + answer) + deviation from x − mean price × (final energy − planned final energy)
    """
    assert promise.purchase_kw is not None
    hours, price = scenario.batteries.steps.hours, scenario.energy_price
    due_kw = [bought + _answered_kw(block, scenario, t) for t, bought in enumerate(promise.purchase_kw)]
    deviation = add_deviation(block, [net - due for net, due in zip(net_kw, due_kw, strict=True)], hours, price)
    surplus_kwh = pyo.quicksum(final_kwh(block, scenario.batteries)) - promise.final_kwh
    return energy_cost(due_kw, hours, price) + deviation - price.mean() / KW_PER_MW * surplus_kwh
