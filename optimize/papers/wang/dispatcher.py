"""The real-time stage of Wang 2022: one charging schedule for the hours ahead, against scenarios of reserve calls."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from domain.fleet.sessions import Sessions
from domain.market.series import KW_PER_MW
from domain.timegrid import Floats
from optimize.dispatch.base import Situation
from optimize.model.batteries import add_charging, by_step, final_kwh
from optimize.model.cohorts import cohort_batteries, cohort_of
from optimize.model.steps import Steps
from optimize.papers.shared.energy_costs import add_deviation
from optimize.papers.shared.rolling import Expectations, RollingDispatcher, Window
from optimize.solver.solver import Solver


class CapacityRatioDispatcher(RollingDispatcher):
    def total_kw(self, situation: Situation, expected: Expectations) -> float:
        """The present interval's set point is given before its call is known, so there the call is the expected one."""
        window, activation_kw = self.calls_ahead(situation, expected)
        activation_kw[:, 0] = activation_kw[:, 0].mean()
        return max(self.charging_kw(situation, window, activation_kw) - float(activation_kw[0, 0]), 0.0)

    def calls_ahead(self, situation: Situation, expected: Expectations) -> tuple[Window, Floats]:
        """The horizon, and scenarios by its intervals the power that calls add: a↓[s] R↓ − a↑[s] R↑."""
        awards, hours = self.commitments.awards, self.commitments.settings.capacity_ratio.horizon_hours
        window = Window.of(self.commitments, expected, situation.interval, hours)
        down_kw = expected.activation_down[:, window.intervals] * window.of_day(awards.down_kw)
        return window, down_kw - expected.activation_up[:, window.intervals] * window.of_day(awards.up_kw)

    def charging_kw(self, situation: Situation, window: Window, activation_kw: Floats) -> float:
        """The present charging power P of the one schedule for all scenarios.

        It minimises the expected cost of deviation (16), less the value of the energy left at the horizon's end.
        """
        settings = self.commitments.settings
        options = settings.capacity_ratio
        present = situation.vehicles.remaining().sessions(window.grid.start, situation.vehicles.round_trip)
        sessions = Sessions.concatenate([present, window.arrivals])
        sessions = replace(sessions, discharge_kw=np.zeros(len(sessions)))
        steps = Steps.of(window.grid, window.grid.minutes)
        batteries = cohort_batteries(sessions, steps, cohort_of(sessions, steps))
        activation_kw = activation_kw if np.ptp(activation_kw, axis=0).any() else activation_kw[:1]

        model, every = pyo.ConcreteModel(), range(len(steps))
        add_charging(model, batteries)
        charging = by_step(model.charge, steps)
        model.power = pyo.Var(every)
        model.total = pyo.Constraint(every, rule=lambda _, t: model.power[t] == charging[t])
        model.scenario = pyo.Block(range(len(activation_kw)))
        due_kw = window.purchase_kw + activation_kw
        shares = options.over_price - 1, 1 - options.under_price
        deviation = pyo.quicksum(
            add_deviation(block, [model.power[t] - due_kw[s, t] for t in every], steps.hours, window.price, *shares)
            for s, block in model.scenario.items()
        )
        credit = window.price.mean() / KW_PER_MW * pyo.quicksum(final_kwh(model, batteries))
        model.objective = pyo.Objective(expr=deviation / len(activation_kw) - credit)
        solver = Solver(model, settings.solver)
        solver.relax(load=False)
        return float(solver.values([model.power[0]])[0])
