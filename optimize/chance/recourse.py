"""The second stage of one scenario: the vehicles charge, discharge and answer calls, or pay for a deficit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from domain.series import DOWNWARD, KW_PER_MW, UPWARD
from domain.settings import Settings
from domain.timegrid import Floats
from optimize.chance.case import Promise, Scenario
from optimize.chance.directions import add_ability
from optimize.chance.skipping import Skippable, Term
from optimize.clearing import IMBALANCE_SPREAD_SHARE
from optimize.fleet.batteries import Batteries, add_charging, add_holding, by_step, final_kwh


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
        energy = pyo.quicksum(hours[t] * scenario.energy_price[t] * net[t] for t in range(len(hours)))
    else:
        energy = _add_deviation(block, scenario, promise.purchase_kw, promise.final_kwh, net)
    penalties = pyo.quicksum(hours[t] * scenario.penalty[t] * deficit for t, deficit in block.deficit.items())
    wear = settings.fleet.wear_per_kwh * pyo.quicksum(h * kw for h, kw in zip(hours, discharging, strict=True))
    return (energy + penalties) / KW_PER_MW + wear


def _add_charge_balance(block: pyo.Block, batteries: Batteries, rows: Skippable, skips: Sequence[Any]) -> None:
    """The charge balance (3.26), with a jump j that is zero unless the step is skipped.

    j lies between lower[t] − upper[t−1] − h P and upper[t] − lower[t−1] + h D / η, the most that could be missing.
    """
    jumps = [(k, t) for k, t in batteries.active() if not isinstance(skips[t], int) or skips[t]]
    block.jump = pyo.Var(jumps)
    add_charging(block, batteries, lambda k, t: block.jump[k, t] if (k, t) in block.jump else 0)
    before = {k: (start, start) for k, start in enumerate(batteries.start_kwh.tolist())}
    for k, t in batteries.active() if jumps else ():
        (lowest, highest), (lower, upper) = before[k], block.energy[k, t].bounds
        before[k] = lower, upper
        if (k, t) in block.jump:
            hours = batteries.steps.hours[t]
            least_kw = (lower - highest) / hours - batteries.power_kw[k, t]
            most_kw = (upper - lowest) / hours + batteries.discharge_kw[k, t] / batteries.round_trip
            rows.add([Term(block.jump[k, t], least_kw, most_kw)], skips[t], equal=True)


def add_end_band(block: pyo.Block, batteries: Batteries, edge: int, band_kwh: tuple[Floats, Floats]) -> None:
    """Each battery that is plugged in as the day ends has an energy within the band (3.29)."""
    block.end_band = pyo.ConstraintList()
    for k, (least, most) in enumerate(zip(*band_kwh, strict=True)):
        if (k, edge - 1) in block.energy:
            block.end_band.add((least, block.energy[k, edge - 1], most))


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


def _add_deviation(
    block: pyo.Block, scenario: Scenario, purchase_kw: Sequence[Any], planned_kwh: Any, net_kw: Sequence[Any]
) -> Any:
    """The cost of energy, in price × kWh, when the set points are to follow a purchase x.

        metered − answer = x + over − under
        cost = Σ h (λ (x + answer) + λ̄ (over − under) + σ (over + under)) − λ̄ (final − planned final)

    Whatever its hour, a deviation costs the mean price λ̄ made worse by σ, so none is ever a bet.
    """
    hours, price = scenario.batteries.steps.hours, scenario.energy_price
    mean, spread = price.mean(), IMBALANCE_SPREAD_SHARE * np.abs(price).mean()
    every = range(len(hours))
    block.over, block.under = pyo.Var(every, bounds=(0, None)), pyo.Var(every, bounds=(0, None))
    planned = [purchase_kw[t] + _answered_kw(block, scenario, t) for t in every]
    block.deviation = pyo.Constraint(every, rule=lambda _, t: net_kw[t] == planned[t] + block.over[t] - block.under[t])
    return pyo.quicksum(
        hours[t] * (price[t] * planned[t] + (mean + spread) * block.over[t] - (mean - spread) * block.under[t])
        for t in every
    ) - mean * (pyo.quicksum(final_kwh(block, scenario.batteries)) - planned_kwh)
