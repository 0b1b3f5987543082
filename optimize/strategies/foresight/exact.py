"""A battery for every vehicle: exact, and quick enough for a small fleet."""

from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo

from domain.fleet.sessions import Sessions
from domain.market.series import ENERGY
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.model.batteries import solved
from optimize.model.cohorts import cohort_batteries
from optimize.model.deterministic import add_fleet, lookahead_cost
from optimize.model.steps import Steps


class VehicleBatteries:
    """Gives a model the fleet's `net`, `discharging`, and each tier's `held` per interval, and its `later_cost`."""

    def __init__(self, problem: Problem, sessions: Sessions, products: Sequence[str]) -> None:
        self._problem, self._products, self._day = problem, products, len(problem.grid)
        steps = Steps.of(problem.horizon, problem.grid.minutes)
        self._batteries = cohort_batteries(sessions, steps, np.arange(len(sessions)))

    def add_to(self, model: pyo.Block) -> None:
        self._model, problem, products, steps = model, self._problem, self._products, self._batteries.steps
        add_fleet(model, self._batteries, problem.rules, products, range(len(steps)))
        prices = {name: problem.scenarios.mean(name) for name in (ENERGY, *products)}
        later = range(self._day, len(steps))
        model.later_cost = lookahead_cost(model, self._batteries, problem.settings, prices, products, later)

    def power_kw(self) -> Floats:
        """Vehicles by the day's intervals, once the model is solved."""
        charge, discharge = (solved(power, self._batteries) for power in (self._model.charge, self._model.discharge))
        return (charge - discharge)[:, : self._day]
