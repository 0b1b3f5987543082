"""Other solvers, against figures worked out by hand and against HiGHS called directly."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

from domain.errors import FleetbidError
from domain.plan import SolverStatus
from domain.settings.bidding import SolverSettings
from flows.cli.application import app
from optimize.solver.highs import NoSolutionError
from optimize.solver.solver import Solver
from optimize.strategies import make_plan
from tests.builders import settings_for
from tests.optimize.papers.cases import EXACT, HOURLY, planned, random_problem

OTHERS = ["appsi_highs"] + [
    pytest.param(name, marks=pytest.mark.skipif(not pyo.SolverFactory(name).available(False), reason=f"needs {name}"))
    for name in ("cbc", "glpk", "gurobi", "gurobi_persistent")
]
ALL = ["highs", *OTHERS]


def small_model():
    """The relaxation's optimum is x = 3, y = 1.5; the whole one is x = 4, y = 0."""
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var(within=pyo.NonNegativeIntegers) for _ in range(2))
    model.total = pyo.Var()
    model.first = pyo.Constraint(expr=6 * model.x + 4 * model.y <= 24)
    model.second = pyo.Constraint(expr=(-6, -model.x - 2 * model.y, 100))
    model.sum = pyo.Constraint(expr=model.total - 5 * model.x - 4 * model.y == 0)
    model.cost = pyo.Objective(expr=100 - model.total)
    return model


@pytest.mark.parametrize("name", ALL)
def test_every_method_on_a_model_solved_by_hand(name):
    model = small_model()
    solver = Solver(model, SolverSettings(name=name))
    relaxed = solver.relax(load=False)
    assert (relaxed.objective, relaxed.bound) == pytest.approx((79, 79))
    assert model.x.value is None
    assert solver.values([model.x, model.y]) == pytest.approx([3, 1.5])
    assert solver.duals([model.first, model.second, model.sum]) == pytest.approx([-0.75, 0.5, -1])

    solver.restrict([model.x, model.y], np.array([2, 2]), np.array([2, 2]))
    with pytest.raises(NoSolutionError):
        solver.resolve(cutoff=81)
    assert solver.resolve().objective == pytest.approx(82)
    start = solver.point()
    solver.restrict([model.x], 5, 5)
    with pytest.raises(NoSolutionError):
        solver.resolve()

    solver.release()
    whole = solver.solve(start=start)
    assert whole.status is SolverStatus.OPTIMAL
    assert (whole.objective, whole.bound, model.x.value, model.y.value) == pytest.approx((80, 80, 4, 0), abs=1e-6)
    assert model.x.is_integer()
    assert model.x.bounds == (0, None)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("gap", [0, 40])
def test_a_solve_that_stops_early_keeps_a_true_bound_and_is_no_worse_than_its_start(name, gap):
    random = np.random.default_rng(0)
    weights, worth = random.integers(20, 99, (4, 16)), random.integers(60, 99, 16)
    choices = np.array(list(product((0, 1), repeat=16)))
    best = 7 - (choices @ worth)[(choices @ weights.T <= 400).all(axis=1)].max()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(16), within=pyo.Binary)
    model.fits = pyo.Constraint(range(4), rule=lambda _, row: sum(weights[row, i] * model.x[i] for i in model.x) <= 400)
    model.cost = pyo.Objective(expr=7 - sum(worth[i] * model.x[i] for i in model.x))
    outcome = Solver(model, SolverSettings(name=name, node_limit=1)).solve(gap, np.eye(16)[0])
    assert -np.inf < outcome.bound <= best + 1e-6
    assert best - 1e-6 <= outcome.objective <= 7 - worth[0]
    assert pyo.value(model.cost) == pytest.approx(outcome.objective)
    assert outcome.status is SolverStatus.FEASIBLE or outcome.objective <= best + gap + 1e-6


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("strategy", ["fleet", "chance-constrained", "capacity-ratio", "smpc"])
def test_a_strategy_reaches_the_optimum_of_highs(name, strategy):
    def plan(solver):
        settings = settings_for(*EXACT, *HOURLY, f"solver.name={solver}", "bid.cvar_weight=0")
        return planned(strategy, random_problem(settings, seed=1, vehicles=8, weight=30))

    ours, theirs = plan("highs"), plan(name)
    assert any(bid.product != "energy" for bid in ours.bids)
    assert theirs.status is ours.status
    assert theirs.bound == pytest.approx(ours.bound, rel=1e-4)
    assert theirs.gap == pytest.approx(ours.gap, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [("gurobbi", "Did you mean gurobi"), ("ls", "knows no solver"), ("baron", "not installed"), ("gdpopt", "trial")],
)
def test_a_solver_that_cannot_be_used_is_an_error_and_no_fallback(name, message):
    with pytest.raises(FleetbidError, match=message):
        make_plan("fleet", random_problem(settings_for(f"solver.name={name}"), seed=0, vehicles=3))


@pytest.mark.parametrize(
    "command",
    [
        "bid --day 2024-06-12",
        "backfill --from 2024-06-12 --to 2024-06-12",
        "serve --set serve.port=0",
        "solve --market ercot --sessions fleetbid.toml --scenarios fleetbid.toml --out out",
    ],
)
def test_commands_say_so_before_any_work(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, ["init", "--market", "ercot"]).exit_code == 0
    result = CliRunner().invoke(app, [*command.split(), "--set", "solver.name=baron"])
    assert result.exit_code == 1
    assert "solver.name: baron is not installed" in result.stderr
    assert "Prefect" not in result.stderr
