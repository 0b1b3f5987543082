"""sdir against the compact MILP of Romero et al. 2021, and from 50 to 5,000 vehicles.

python -m benchmarks.known_sessions FOLDER [--baseline-minutes 30]

FOLDER holds fleet-50.csv, fleet-500.csv and scenarios.parquet from the authors' B-FELSA benchmark.
"""

import math
import multiprocessing
import resource
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from benchmarks.delft_milp import form_2021
from domain.fleet.sessions import Sessions
from domain.problem import Problem, SessionForecast
from domain.settings.bidding import SolverSettings
from flows.bid.solving import read_problem, solve_settings
from optimize.papers.delft.fleet_program import FleetProgram
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.model import build_model
from optimize.papers.delft.rounding import free_choice
from optimize.papers.delft.strategies import sdir
from optimize.solver.solver import Solver
from optimize.strategies import make_plan

BEST_KNOWN_COST = {50: 2.846, 500: 48.92}
SPAWN = multiprocessing.get_context("spawn")


def delft_problem(folder: Path, size: int) -> Problem:
    """The papers' case, whose minimum bid grows with the fleet: 0.1 MW for 50 vehicles."""
    # Without the wall-clock brake, so that a busy machine cannot shorten the work that is measured.
    settings = solve_settings("delft", [f"market.min_bid_mw={size / 500}", "solver.time_limit_seconds=1e9"])
    problem = read_problem(folder / f"fleet-{min(size, 500)}.csv", folder / "scenarios.parquet", settings)
    return problem if size <= 500 else replace(problem, fleet=SessionForecast(enlarged(problem, size)))


def enlarged(problem: Problem, size: int) -> Sessions:
    """Sessions drawn from the problem's, each moved by up to half an hour and resized, so that no two are alike."""
    random = np.random.default_rng(0)
    sessions = problem.fleet.known[random.integers(len(problem.fleet.known), size=size)]
    sessions = sessions.shifted(pd.to_timedelta(15 * random.integers(-2, 3, size), unit="min"))
    drained_kwh = random.uniform(-0.1, 0.1, size) * sessions.need_kwh
    return replace(
        sessions,
        charger=pd.Index([f"EV{number}" for number in range(size)]),
        need_kwh=sessions.need_kwh + drained_kwh,
        room_kwh=sessions.room_kwh + drained_kwh,
    )


def run_baseline(folder: Path, limit_seconds: float, progress: Any) -> None:
    """Solve the compact MILP until it reaches the best known cost.

    `progress` takes the CPU seconds spent on building the model, which do not count, and the best cost so far.
    """
    solver = Solver(form_2021(delft_problem(folder, 50)), SolverSettings(node_limit=10**9, time_limit_seconds=1e9))
    progress[0] = began = time.process_time()

    def record(event: Any) -> None:
        progress[1] = event.data_out.objective_function_value

    solver.highs.cbMipImprovingSolution.subscribe(record)
    solver.highs.setOptionValue("objective_target", BEST_KNOWN_COST[50])
    # HiGHS's own limit is on the wall clock, which a busy machine would turn in our favour.
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(began + limit_seconds),) * 2)
    progress[1] = solver.solve().objective


def measure_baseline(folder: Path, limit_seconds: float) -> tuple[float, bool]:
    """The compact MILP's CPU seconds, and whether it reached the cost in them."""
    progress = SPAWN.Array("d", [math.nan, math.inf], lock=False)
    process = SPAWN.Process(target=run_baseline, args=(folder, limit_seconds, progress))
    process.start()
    process.join()
    building_seconds, cost = progress[:]
    if math.isnan(building_seconds) or process.exitcode not in (0, -signal.SIGKILL, -signal.SIGXCPU):
        raise SystemExit(f"The compact MILP failed, with exit code {process.exitcode}.")
    # The kernel's limit counts clock ticks and can strike a little early, so the time used is measured.
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = usage.ru_utime + usage.ru_stime - building_seconds
    found = f"best cost {cost:.3f}" if math.isfinite(cost) else "no plan"
    print(f"compact MILP, 50 vehicles: {found} after {seconds:.0f} CPU s, {usage.ru_maxrss / 1e6:.2f} GB", flush=True)
    return seconds, cost <= BEST_KNOWN_COST[50]


def measure_sdir(folder: Path) -> float:
    """Print each fleet's figures. Returns the CPU seconds until 50 vehicles have their plan."""
    seconds = {}
    for size in (50, 500, 5000):
        problem = delft_problem(folder, size)
        wall, cpu = time.perf_counter(), time.process_time()
        plan = make_plan("sdir", problem)
        wall, seconds[size] = time.perf_counter() - wall, time.process_time() - cpu
        print(
            f"sdir, {size} vehicles: cost {plan.expected_cost:.3f}, bound {plan.bound:.3f}, gap {plan.gap:.1%}, "
            f"{seconds[size]:.1f} CPU s, {wall:.1f} wall s, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
            flush=True,
        )
        if plan.expected_cost > BEST_KNOWN_COST.get(size, math.inf):
            raise SystemExit(f"sdir missed the best known cost, {BEST_KNOWN_COST[size]}.")
    print(f"5,000 vehicles take {seconds[5000] / seconds[500]:.1f} times as long as 500", flush=True)
    problem, cpu = delft_problem(folder, 50), time.process_time()
    cost = sdir.solve(problem).score.cost
    planning_seconds = time.process_time() - cpu
    print(f"sdir, 50 vehicles, before the bound by auction: cost {cost:.3f}, {planning_seconds:.1f} CPU s", flush=True)
    measure_inner_loop(problem)
    return planning_seconds


def measure_inner_loop(problem: Problem) -> None:
    """What a trial of the search costs when built from arrays, and when restated in Pyomo: a price changes the rows."""
    case = Instance.of(problem)
    choice = free_choice(
        case, case.offers.best(-np.abs(case.offers.acceptance - 0.5), 1), np.zeros(len(case.problem.horizon))
    )
    program = FleetProgram(case, choice)
    start = program.evaluate(choice)
    choice.offer[0] += 1
    began = time.process_time()
    direct = program.evaluate(choice, start).cost
    middle = time.process_time()
    model = build_model(case, choice.offer)
    model.bids.deactivate()
    stated = Solver(model, problem.settings.solver).relax().objective
    print(
        f"one trial, 50 vehicles: cost {direct:.5f} in {middle - began:.3f} CPU s from arrays, "
        f"{stated:.5f} in {time.process_time() - middle:.3f} CPU s through Pyomo",
        flush=True,
    )


def main(
    folder: Path, baseline_minutes: Annotated[float, typer.Option(help="CPU minutes for the compact MILP.")] = 30
) -> None:
    baseline_seconds, reached = measure_baseline(folder, 60 * baseline_minutes)
    with ProcessPoolExecutor(1, SPAWN) as fresh:  # so that the peak memory is sdir's own
        seconds = fresh.submit(measure_sdir, folder).result()
    ratio = f"{'' if reached else 'at least '}{baseline_seconds / seconds:.0f}"
    print(f"sdir reaches {BEST_KNOWN_COST[50]} {ratio} times sooner than the compact MILP")


if __name__ == "__main__":
    typer.run(main)
