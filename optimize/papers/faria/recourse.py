"""The second stage of one scenario: the vehicles charge, discharge and answer activations, or pay for a deficit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from domain.market.series import DOWNWARD, KW_PER_MW, UPWARD
from domain.settings import Settings
from optimize.model.batteries import Batteries, add_charging, add_end_band, add_holding, by_step, final_kwh
from optimize.papers.faria.directions import add_ability
from optimize.papers.faria.inputs import Obligation, Scenario
from optimize.papers.faria.violations import Term, Violable
from optimize.papers.shared.energy_costs import add_deviation, energy_cost


def add_scenario(
    block: pyo.Block, scenario: Scenario, obligation: Obligation, violations: Sequence[Any], settings: Settings
) -> Any:
    """The scenario's cost: energy, wear and penalties. `violations` has z for each step, as a variable or an int."""
    batteries, rows = scenario.batteries, Violable(block, settings.chance)
    never = [0] * len(violations)
    on_charge, on_activation = (violations, never) if settings.chance.constraint == "charge" else (never, violations)
    _add_charge_balance(block, batteries, rows, on_charge)
    if scenario.end_band_kwh:
        add_end_band(block, batteries, len(batteries.steps), scenario.end_band_kwh)
    _add_activation(block, scenario, obligation, rows, on_activation, settings)
    if obligation.held_products:
        _add_held_volume(block, scenario, obligation, rows, on_activation, settings)

    hours = batteries.steps.hours
    discharging = by_step(block.discharge, batteries.steps)
    net = [charge - out for charge, out in zip(by_step(block.charge, batteries.steps), discharging, strict=True)]
    if obligation.purchase_kw is None:
        energy = energy_cost(net, hours, scenario.energy_price)
    else:
        energy = _committed_cost(block, scenario, obligation, net)
    penalties = pyo.quicksum(hours[t] * scenario.penalty[t] * deficit for t, deficit in block.deficit.items())
    wear = settings.fleet.wear_per_kwh * pyo.quicksum(h * kw for h, kw in zip(hours, discharging, strict=True))
    return energy + penalties / KW_PER_MW + wear


def _add_charge_balance(block: pyo.Block, batteries: Batteries, rows: Violable, violations: Sequence[Any]) -> None:
    """The charge balance (3.26), with a jump j that is zero unless a violation is allowed.

    j lies between lower[t] − upper[t−1] − h P and upper[t] − lower[t−1] + h D / η, the most that could be missing.
    """
    block.jump = pyo.Var([(k, t) for k, t in batteries.active() if not isinstance(violations[t], int) or violations[t]])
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
            rows.add([Term(jumps[k, t], least_kw, most_kw)], violations[t], equal=True)


def _add_activation(
    block: pyo.Block,
    scenario: Scenario,
    obligation: Obligation,
    rows: Violable,
    violations: Sequence[Any],
    settings: Settings,
) -> None:
    """The activation balance (3.17) to (3.19): it is answered (r) or is a deficit (δ), unless z allows a violation.

        activation ≤ r + δ,    r ≤ activation,    r ≤ R,    activation = |a| R, or |a| × fixed power × Y
        r ≤ (Y − z) × the most that the batteries could give

    The last row makes a fraction of an offer bear that fraction of its deficit, which is what proves the gap.
    """
    batteries, fixed_mw = scenario.batteries, settings.market.fixed_activation_mw
    offered = [t for t, most_kw in enumerate(obligation.most_kw) if most_kw]
    block.deficit = pyo.Var(offered, bounds=(0, None))
    block.answer = pyo.Var([t for t in offered if scenario.activation[t]], bounds=(0, None))
    block.answer_limit = pyo.ConstraintList()
    plugs_kw = (scenario.reliability * np.maximum(batteries.power_kw, batteries.discharge_kw)).sum(axis=0)
    for t, answer in block.answer.items():
        full_kw = fixed_mw * KW_PER_MW if fixed_mw else obligation.most_kw[t]
        share = abs(float(scenario.activation[t]))
        activation = share * (full_kw * obligation.made[t] if fixed_mw else obligation.volume_kw[t])
        largest_kw = share * full_kw
        most_kw = min(largest_kw, plugs_kw[t], obligation.most_kw[t])
        block.answer_limit.add(answer <= most_kw * (obligation.made[t] - violations[t]))
        block.answer_limit.add(answer <= (obligation.volume_kw[t] if fixed_mw else activation))
        deficit = Term(-block.deficit[t], -max(largest_kw, obligation.most_kw[t]), 0)
        rows.add([Term(activation, 0, largest_kw), Term(-answer, -most_kw, 0), deficit], violations[t])
    add_ability(block, scenario)


def _add_held_volume(
    block: pyo.Block,
    scenario: Scenario,
    obligation: Obligation,
    rows: Violable,
    violations: Sequence[Any],
    settings: Settings,
) -> None:
    """The volume is backed (b) in each direction or is a deficit, unless a violation is allowed.

        R ≤ b + δ,    b ≤ Σ π × held at the set point

    The set point leaves out the answer r, so what is held at the metered power is corrected by r / margin.
    """
    rules, offered = settings.market, list(block.deficit)
    add_holding(block, scenario.batteries, rules, obligation.held_products, offered)
    block.backed = pyo.Var(offered, bounds=lambda _, t: (0, obligation.most_kw[t]))
    block.backing = pyo.ConstraintList()
    for side, held, sign in ((UPWARD, block.up, -1), (DOWNWARD, block.down, 1)):
        legs = sum(product in side for product in obligation.held_products)
        totals = {t: sign * _answered_kw(block, scenario, t) / rules.power_margin for t in offered}
        for (k, t), held_kw in held.items():
            totals[t] += float(scenario.reliability[k, t]) * held_kw
        for t in offered if legs else ():
            block.backing.add(legs * block.backed[t] <= totals[t])
    largest_activation_kw = (rules.fixed_activation_mw or 0) * KW_PER_MW
    for t in offered:
        most_kw = obligation.most_kw[t]
        deficit = Term(-block.deficit[t], -max(most_kw, largest_activation_kw), 0)
        rows.add(
            [Term(obligation.volume_kw[t], 0, most_kw), Term(-block.backed[t], -most_kw, 0), deficit], violations[t]
        )


def _answered_kw(block: pyo.Block, scenario: Scenario, t: int) -> Any:
    """The change of power that activation brings; downward is positive."""
    return float(np.sign(scenario.activation[t])) * block.answer[t] if t in block.answer else 0


def _committed_cost(block: pyo.Block, scenario: Scenario, obligation: Obligation, net_kw: Sequence[Any]) -> Any:
    """The cost of energy when the set points are to follow a purchase x.

    cost = Σ h λ (x + answer) + deviation from x − mean price × (final energy − planned final energy)
    """
    assert obligation.purchase_kw is not None
    hours, price = scenario.batteries.steps.hours, scenario.energy_price
    due_kw = [bought + _answered_kw(block, scenario, t) for t, bought in enumerate(obligation.purchase_kw)]
    deviation = add_deviation(block, [net - due for net, due in zip(net_kw, due_kw, strict=True)], hours, price)
    surplus_kwh = pyo.quicksum(final_kwh(block, scenario.batteries)) - obligation.final_kwh
    return energy_cost(due_kw, hours, price) + deviation - price.mean() / KW_PER_MW * surplus_kwh
