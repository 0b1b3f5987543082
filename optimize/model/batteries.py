"""Constraints for any number of virtual batteries: cohorts, scenarios of the whole fleet, or single vehicles."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from domain.fleet.boundaries import Boundaries
from domain.fleet.cohorts import LEAST_FIRM_SHARE
from domain.market.rules import MarketRules
from domain.market.series import DOWN, UP
from domain.market.stack import Stack, Tier
from domain.timegrid import Floats
from optimize.model.holding import Holding
from optimize.model.steps import Steps

# Less is the dust that sums leave.
NEGLIGIBLE_KW = 1e-6


@dataclass(frozen=True)
class Batteries:
    """Boundaries on a model's steps: batteries by steps for power, batteries by edges for energy."""

    steps: Steps
    power_kw: Floats
    discharge_kw: Floats
    firm_share: Floats
    """The share of the power that is plugged in throughout the step."""
    upper_kwh: Floats
    lower_kwh: Floats
    least_kwh: Floats
    """The energy that upward reserve is measured above. It lies below `lower_kwh` without discharge."""
    start_kwh: Floats
    round_trip: float
    holding: Holding = field(default_factory=Holding)

    @classmethod
    def of(
        cls,
        boundaries: Boundaries,
        steps: Steps,
        round_trip: float,
        start_share: float = 0.0,
        least_kwh: Floats | None = None,
    ) -> Self:
        """Batteries that start at a share of the way from their lower to their upper boundary.

        Forecast boundaries can be out of reach; they are widened until some path fits.
        """
        lower = boundaries.lower_kwh[:, steps.edges]
        upper = np.maximum.accumulate(np.maximum(boundaries.upper_kwh[:, steps.edges], lower), axis=1)
        power = np.maximum(steps.mean(boundaries.power_kw), np.diff(lower, axis=1) / steps.hours)
        firm = steps.least(boundaries.firm_power_kw)
        return cls(
            steps=steps,
            power_kw=power,
            discharge_kw=steps.mean(boundaries.discharge_kw),
            firm_share=np.minimum(np.divide(firm, power, out=np.zeros_like(power), where=power > NEGLIGIBLE_KW), 1),
            upper_kwh=upper,
            lower_kwh=lower,
            least_kwh=lower if least_kwh is None else np.minimum(least_kwh[:, steps.edges], lower),
            start_kwh=lower[:, 0] + start_share * (upper[:, 0] - lower[:, 0]),
            round_trip=round_trip,
        )

    def __len__(self) -> int:
        return len(self.start_kwh)

    def active(self) -> list[tuple[int, int]]:
        """The (battery, step) pairs in which anything is plugged in, each battery's in the order of time."""
        return [(k, t) for k, t in np.argwhere(self.power_kw > 0).tolist()]


def add_charging(
    block: pyo.Block, batteries: Batteries, activation_kw: Callable[[int, int], Any] = lambda k, t: 0
) -> None:
    """Charge c, discharge d and energy e of battery k in step t, of h hours.

        e[k,t] = e[k,t−1] + h (c[k,t] − d[k,t] / η + activation[k,t])
        lower[k,t] ≤ e[k,t] ≤ upper[k,t],    c[k,t] / power[k,t] + d[k,t] / discharge[k,t] ≤ 1

    η is the round-trip efficiency. The set point c − d leaves activation out.
    """
    active, hours = batteries.active(), batteries.steps.hours.tolist()
    power, discharge = batteries.power_kw.tolist(), batteries.discharge_kw.tolist()
    lower, upper = batteries.lower_kwh.tolist(), batteries.upper_kwh.tolist()
    two_way = [(k, t) for k, t in active if discharge[k][t] > NEGLIGIBLE_KW]
    block.active_steps = pyo.Set(initialize=active, dimen=2)
    block.charge = pyo.Var(block.active_steps, bounds=lambda _, k, t: (0, power[k][t]))
    block.discharge = pyo.Var(two_way, bounds=(0, None))
    block.energy = pyo.Var(block.active_steps, bounds=lambda _, k, t: (lower[k][t + 1], upper[k][t + 1]))
    before: dict[int, Any] = dict(enumerate(batteries.start_kwh.tolist()))

    def balance(_: pyo.Block, k: int, t: int) -> Any:
        earlier, before[k] = before[k], block.energy[k, t]
        gain_kwh = hours[t] * block.charge[k, t] + hours[t] * activation_kw(k, t)
        if discharge[k][t] > NEGLIGIBLE_KW:
            gain_kwh -= hours[t] / batteries.round_trip * block.discharge[k, t]
        return gain_kwh + earlier - block.energy[k, t] == 0

    def one_plug(_: pyo.Block, k: int, t: int) -> Any:
        return block.charge[k, t] + power[k][t] / discharge[k][t] * block.discharge[k, t] <= power[k][t]

    block.balance, block.one_plug = (
        pyo.Constraint(block.active_steps, rule=balance),
        pyo.Constraint(two_way, rule=one_plug),
    )


def add_holding(
    block: pyo.Block, batteries: Batteries, rules: MarketRules, products: Iterable[str], steps: Iterable[int]
) -> None:
    """The reserve that a battery holds of each tier that `products` use, with its margin m and sustain time s.

        upward:    u = firm share × (c − d + discharge) / m − z,    s u ≤ e − least
        downward:  w = firm share × (power − c + d) / m − z,        s w ≤ upper − e

    z ≥ 0 is headroom that cannot be sustained. With it as the variable, each limit takes one row instead of two.
    `block.reserve` has the expressions by tier, battery and step; `up` and `down` are each direction's first tier.
    """
    chosen, stack = set(steps), Stack.of(rules)
    held = [(k, t) for k, t in batteries.active() if t in chosen and batteries.firm_share[k, t] > LEAST_FIRM_SHARE]
    used = stack.tiers_for(list(products))
    block.tier = pyo.Block([tier.number for tier in used])
    block.reserve = {tier: _add_tier(block, batteries, tier, held) if tier in used else {} for tier in stack.tiers}
    block.up, block.down = (block.reserve[stack.side(side)[0]] for side in (UP, DOWN))


def _add_tier(block: pyo.Block, batteries: Batteries, tier: Tier, held: list[tuple[int, int]]) -> dict[Any, Any]:
    own, sign, sustain = block.tier[tier.number], tier.sign, tier.sustain_hours
    least_kwh = batteries.least_kwh[:, 1:] - batteries.holding.spare_hours(tier) * batteries.power_kw
    firm = (batteries.firm_share / tier.margin).tolist()
    idle_kw = (batteries.discharge_kw if sign > 0 else batteries.power_kw).tolist()
    limit_kwh = (-least_kwh if sign > 0 else batteries.upper_kwh[:, 1:]).tolist()
    reserve = {(k, t): sign * firm[k][t] * net_kw(block, k, t) + firm[k][t] * idle_kw[k][t] for k, t in held}
    # Far from departure the power limit binds first, and the row would only slow the solver.
    assured_kwh = (batteries.lower_kwh[:, 1:] - least_kwh) * (sign > 0)
    binding = tier.hours * (batteries.power_kw + batteries.discharge_kw) > assured_kwh
    own.unsustained = pyo.Var([at for at in held if binding[at]], bounds=(0, None))
    for at, lost_kw in own.unsustained.items():
        reserve[at] -= lost_kw
    own.sustain = pyo.Constraint(
        own.unsustained.index_set(),
        rule=lambda _, k, t: reserve[k, t] - sign / sustain * block.energy[k, t] <= limit_kwh[k][t] / sustain,
    )
    return reserve


def net_kw(block: pyo.Block, k: int, t: int) -> Any:
    """A battery's set point."""
    if (k, t) not in block.charge:
        return 0
    charge = block.charge[k, t]
    return charge - block.discharge[k, t] if (k, t) in block.discharge else charge


def by_step(variable: Mapping[tuple[int, int], Any], steps: Steps) -> list[Any]:
    """For each step, the sum of a variable or expression over the batteries."""
    terms: list[list[Any]] = [[] for _ in range(len(steps))]
    for (_, t), term in variable.items():
        terms[t].append(term)
    return [pyo.quicksum(step_terms) for step_terms in terms]


def final_kwh(block: pyo.Block, batteries: Batteries, edge: int | None = None) -> list[Any]:
    """Each battery's energy above its lower boundary, at an edge or at the end."""
    edge = len(batteries.steps) if edge is None else edge
    last = dict(enumerate(batteries.start_kwh.tolist()))
    last |= {k: energy for (k, t), energy in block.energy.items() if t < edge}
    return [last[k] - lower for k, lower in enumerate(batteries.lower_kwh[:, edge].tolist())]


def solved(variable: pyo.Var, batteries: Batteries) -> Floats:
    """A variable's values, batteries by steps."""
    values = np.zeros_like(batteries.power_kw)
    for (k, t), term in variable.items():
        values[k, t] = term.value or 0.0
    return values


def solved_energy(block: pyo.Block, batteries: Batteries) -> Floats:
    """The energy path without activation, batteries by edges."""
    gain_kw = solved(block.charge, batteries) - solved(block.discharge, batteries) / batteries.round_trip
    return np.cumsum(np.column_stack([batteries.start_kwh, gain_kw * batteries.steps.hours]), axis=1)


def add_end_band(block: pyo.Block, batteries: Batteries, edge: int, band_kwh: tuple[Floats, Floats]) -> None:
    """Each battery that is plugged in as the day ends has an energy within the band."""
    block.end_band = pyo.ConstraintList()
    for k, (least, most) in enumerate(zip(*band_kwh, strict=True)):
        if (k, edge - 1) in block.energy:
            block.end_band.add((least, block.energy[k, edge - 1], most))
