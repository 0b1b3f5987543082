"""Following energy prices within a step.

A step per quarter hour makes the program ten times slower where reserve is sold by the hour. Instead, cohorts that
are neither idle nor at full power shift: they take more in the step's cheaper half and less in the dearer one.
"""

import numpy as np
import pyomo.core as pyo

from domain.fleet.cohorts import LEAST_FIRM_SHARE
from domain.market.series import ENERGY
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.model.batteries import Batteries, by_step
from optimize.model.steps import Steps


def shift_direction(problem: Problem, steps: Steps) -> Floats:
    """Per interval of the horizon: 1 in the cheaper half of its step, −1 in the dearer, 0 with nothing to choose."""
    price, width = problem.scenarios.mean(ENERGY), problem.rules.energy_minutes // problem.grid.minutes
    direction = np.zeros(len(price))
    for step in steps.covering(slice(0, len(problem.grid))):
        span = steps.intervals(step)
        if span.stop - span.start > width:
            rank = price[span].reshape(-1, width).mean(axis=1).argsort(kind="stable").argsort()
            direction[span] = np.repeat(np.sign(rank.mean() - rank), width)
    return direction


def add_shift(model: pyo.Block, batteries: Batteries, direction: Floats) -> None:
    """Each cohort's shift f, whose sum is `model.shift` per step. It uses headroom that reserve then cannot.

    f ≤ firm share × c,    f ≤ firm share × (power − c),    held −= Σ f / m
    """
    chosen = batteries.steps.mean(np.abs(direction)) > 0
    index = [(k, t) for k, t in batteries.active() if chosen[t] and batteries.firm_share[k, t] > LEAST_FIRM_SHARE]
    model.cohort_shift = pyo.Var(index, bounds=(0, None))
    model.shift_room = pyo.ConstraintList()
    for (k, t), shift in model.cohort_shift.items():
        needed_kw = shift / float(batteries.firm_share[k, t])
        model.shift_room.add(needed_kw <= model.charge[k, t])
        model.shift_room.add(needed_kw <= float(batteries.power_kw[k, t]) - model.charge[k, t])
    model.shift = pyo.Var(range(len(chosen)), bounds=lambda _, t: (0, None if chosen[t] else 0))
    for t, total in enumerate(by_step(model.cohort_shift, batteries.steps)):
        if chosen[t]:
            model.shift_room.add(model.shift[t] == total)
            for tier, held in model.held.items():
                held[t] -= model.shift[t] / tier.margin
