"""The chance-constrained model on the thesis's own problem, against hand solutions and the thesis's MILP."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.thesis_milp import thesis_model
from benchmarks.vans import BATTERY_KWH, VanDay, plan_vans
from domain.plan import SolverStatus
from optimize.papers.faria import solving
from optimize.papers.faria.violations import Term, Violable
from optimize.solver.solver import Solver
from tests.builders import grid_of, settings_for
from tests.optimize.papers.cases import EXACT

SMALL = (*EXACT, "market.min_bid_mw=0.008", "market.max_bid_mw=0.02")


def parker(*overrides):
    return settings_for(
        *SMALL, "market.fixed_activation_mw=0.04", "market.penalty_factor=5", *overrides, market="parker"
    )


def random_day(seed, hours=3):
    """Two vans, one of which drives in the second hour. Negative prices reward charging and discharging at once."""
    random = np.random.default_rng(seed)
    plugged = random.uniform(0.6, 1, (2, hours))
    plugged[0, 1] = 0
    prices = random.uniform(-40, 90, hours), random.uniform(5, 40, hours)
    day = VanDay.drawn(grid_of(hours), prices, plugged, np.array([10.0, 20.0]), 4, random)
    return replace(day, activation=day.activation * 0.6)


def one_hour(activation, energy_price=0.0, start_kwh=15.0):
    activation = np.array(activation)[:, None]
    prices = np.array([energy_price]), np.array([50.0])
    trips = np.zeros((len(activation), 1, 1))
    return VanDay(grid_of(1), *prices, np.array([start_kwh]), np.array([[0.9]]), trips, activation)


@pytest.mark.parametrize("formulation", ["big-m", "mccormick"])
@pytest.mark.parametrize(("risk", "profit", "deployed"), [(0, 0, 0), (0.24, 0, 0), (0.25, 0.75, -1), (0.5, 1, -1)])
def test_one_van_solved_by_hand(formulation, risk, profit, deployed):
    """20 kW earns 1. The van counts for 9 kW, so calls of 2, 8, 10 and 16 kW cost 0, 0, 1 and 7 in penalties."""
    overrides = ("market.fixed_activation_mw=0.02", "market.penalty_factor=20", f"chance.formulation={formulation}")
    settings, day = parker(*overrides, f"chance.risk={risk}"), one_hour([0.1, -0.4, 0.5, -0.8])
    solution = plan_vans(day, settings)
    assert -solution.outcome.objective == pytest.approx(profit, abs=1e-6)
    costs = [solving.deploy(scenario, solution.obligation, settings).cost for scenario in day.scenarios(settings)]
    assert solution.obligation.volume_kw[0] * 0.05 - np.mean(costs) == pytest.approx(deployed, abs=1e-6)


def test_a_full_van_does_not_burn_energy_at_a_negative_price():
    day = one_hour([0.0], energy_price=-100, start_kwh=BATTERY_KWH)
    solution = plan_vans(day, parker("chance.end_band=unset"))
    assert solution.recourse[0].cost == pytest.approx(0, abs=1e-9)


def test_the_day_ends_in_the_band():
    """Whether energy pays to sell or to buy, the van stops at the band's edge."""
    for price, share in ((100, 0.65), (-100, 0.85)):
        above_floor_kwh = plan_vans(one_hour([0.0], energy_price=price), parker()).recourse[0].final_kwh[0] * 0.88
        assert above_floor_kwh == pytest.approx((share - 0.3) * BATTERY_KWH)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("constraint", ["activation", "charge"])
def test_big_m_and_mccormick_reach_the_optimum_of_the_thesis(seed, constraint):
    day, overrides = random_day(seed), ("chance.risk=0.25", f"chance.constraint={constraint}")
    reference = Solver(thesis_model(day, parker(*overrides)), parker().solver).solve()
    for formulation in ("big-m", "mccormick"):
        outcome = plan_vans(day, parker(*overrides, f"chance.formulation={formulation}")).outcome
        assert outcome.status is SolverStatus.OPTIMAL
        assert outcome.objective == pytest.approx(reference.objective, abs=1e-5)


@pytest.mark.parametrize("constraint", ["activation", "charge"])
@pytest.mark.parametrize("v2g", [True, False])
def test_no_risk_is_the_plain_stochastic_model(constraint, v2g):
    settings = parker(
        "chance.risk=0", f"chance.constraint={constraint}", f"fleet.v2g={v2g}", "chance.end_band=[0.65, 1]"
    )
    plain = thesis_model(random_day(5), settings)
    plain.skip.fix(0)
    expected = Solver(plain, settings.solver).solve().objective
    assert plan_vans(random_day(5), settings).outcome.objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("constraint", ["activation", "charge"])
def test_planned_profit_never_falls_as_risk_rises(constraint):
    profits = [
        -plan_vans(random_day(7), parker(f"chance.risk={risk}", f"chance.constraint={constraint}")).outcome.objective
        for risk in (0, 0.1, 0.25, 0.5, 0.75)
    ]
    assert (np.diff(profits) >= -1e-6).all()
    assert profits[-1] > profits[0] + 0.01


@pytest.mark.parametrize("seed", range(3))
def test_without_branch_and_bound_the_optimum_lies_between_bound_and_plan(seed, monkeypatch):
    day, settings = random_day(seed), parker("chance.risk=0.25")
    best = plan_vans(day, settings).outcome.objective
    monkeypatch.setattr("optimize.model.rounding.BRANCH_AND_BOUND_VARIABLES", 0)
    outcome = plan_vans(day, settings).outcome
    assert outcome.bound - 1e-6 <= best <= outcome.objective + 1e-6
    assert (outcome.status is SolverStatus.OPTIMAL) == (outcome.objective - outcome.bound < 2e-6)


@pytest.mark.parametrize("formulation", ["big-m", "mccormick"])
@pytest.mark.parametrize(("skip", "least", "most"), [(0, 0, 0), (1, -4, 5), (0.5, -2, 2.5)])
def test_a_skip_frees_exactly_the_range_of_its_terms(formulation, skip, least, most):
    for sign, expected in ((1, least), (-1, most)):
        model, settings = pyo.ConcreteModel(), parker(f"chance.formulation={formulation}")
        model.x, model.y, model.z = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(skip, skip))
        Violable(model, settings.chance).add([Term(model.x, 0, 5), Term(-model.y, -4, 0)], model.z, equal=True)
        model.objective = pyo.Objective(expr=sign * (model.x - model.y))
        assert sign * Solver(model, settings.solver).relax().objective == pytest.approx(expected)
