"""The comparisons of van der Linden et al. 2018 and Romero et al. 2021: plan on 30 scenarios, score on all 52.

python -m benchmarks.delft_study [--data FOLDER] [--largest 500]
"""

import time
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from benchmarks.replay import SHARED_DATA, show
from domain.fleet.sessions import Sessions
from domain.market.series import ENERGY, IMBALANCE, KW_PER_MW
from domain.problem import Problem, SessionForecast
from flows.bid.solving import read_problem, solve_settings
from optimize.papers.delft.solution import Solution, energy_only_cost
from optimize.papers.delft.vehicles import VehicleLimits
from optimize.registry import STRATEGIES
from scenarios.reduction import match_moments

PLANNING_SCENARIOS = 30
METHODS = ("sdir", "ddir", "lagrangian", "greedy", "virtual-battery")
QUANTITY_ONLY, V2G = "sdir.quantity_only=true", "fleet.v2g=true"
# Fleet size, file, minimum bid in MW and further settings: the cases of the 2021 paper's Figures 1 to 5.
FLEETS = {
    "5 tight vehicles, no minimum": (5, "fleet-5-tight", 0, ()),
    "5 vehicles, no minimum": (5, "fleet-5", 0, ()),
    "5 vehicles, 0.01 MW": (5, "fleet-5", 0.01, ()),
    "5 vehicles, 0.01 MW, discharge": (5, "fleet-5", 0.01, (V2G,)),
    "50 vehicles, 0.1 MW": (50, "fleet-50", 0.1, ()),
    "500 vehicles, 1 MW": (500, "fleet-500", 1, ()),
}


@dataclass(frozen=True)
class Study:
    folder: Path

    def fleet(self, name: str, *overrides: str) -> Problem:
        settings = solve_settings("delft", ["solver.time_limit_seconds=1e9", *overrides])
        return read_problem(self.folder / f"{name}.csv", self.folder / "scenarios.parquet", settings)

    def one_vehicle(self, *overrides: str) -> Problem:
        """The 2018 paper's Table I, under its rules: from 20:00 to 07:15, from 3 to 27 of 30 kWh, at 7 kW."""
        problem = self.fleet("fleet-5", "sdir.imbalance_trade=true", *overrides)
        plug_in = problem.grid.start + pd.Timedelta(hours=20)
        row = {"charger": "EV", "plug_in": plug_in, "plug_out": plug_in + pd.Timedelta(hours=11.25)}
        row |= {"arrival_kwh": 3.0, "required_kwh": 27.0, "battery_kwh": 30.0, "power_kw": 7.0}
        return replace(problem, fleet=SessionForecast(Sessions.from_frame(pd.DataFrame([row]), problem.settings.fleet)))

    def without_day_ahead(self, *overrides: str) -> Problem:
        """That vehicle with all its energy at the imbalance price."""
        problem = self.one_vehicle("sdir.imbalance_trade=false", "market.energy_minutes=15", *overrides)
        series = {**problem.scenarios.series, ENERGY: problem.scenarios.series[IMBALANCE]}
        return replace(problem, scenarios=replace(problem.scenarios, series=series))


def trial(method: str, problem: Problem, scenarios: int = PLANNING_SCENARIOS) -> dict[str, float]:
    """Plan on a moment-matched subset and score on every scenario. `ddir` takes its means from them all."""
    subset = match_moments(problem.scenarios, scenarios, np.random.default_rng(problem.settings.seed))
    planning = problem if method == "ddir" else replace(problem, scenarios=subset)
    solve = import_module(STRATEGIES[method].module).solve
    began = time.process_time()
    solution: Solution = solve(planning)
    seconds, score, sessions = time.process_time() - began, solution.scored_on(problem), problem.fleet.known
    return {
        "cost": score.cost,
        "planned cost": solution.score.cost,
        "saving %": 100 * (1 - score.cost / energy_only_cost(solution.instance)),
        "unmet %": 100 * (score.probability @ score.unmet_kwh) / sessions.need_kwh.sum(),
        "overflow %": 100 * (score.probability @ score.overflow_kwh) / sessions.need_kwh.sum(),
        "CPU s": seconds,
    }


def direct_charging(problem: Problem) -> dict[str, float]:
    vehicles = VehicleLimits.of(problem.fleet.known, problem.horizon)
    charged_kwh = np.diff(np.minimum(vehicles.upper_kwh, vehicles.target_kwh[:, None]).sum(axis=0), prepend=0)
    return {"cost": charged_kwh @ problem.scenarios.mean(IMBALANCE) / KW_PER_MW, "unmet %": 0}


def report(title: str, rows: dict[str, dict[str, float]]) -> None:
    show(title, pd.DataFrame(rows).T, 3)


def compare_2018(study: Study) -> None:
    priced, unpriced = study.one_vehicle(), study.one_vehicle(QUANTITY_ONLY)
    rows = {
        f"ddir, acceptance {chance}": trial("ddir", study.one_vehicle(f"sdir.acceptance_probability={chance}"))
        for chance in (0.2, 0.5, 0.9)
    }
    rows["ddir, quantity only"] = trial("ddir", unpriced)
    for count in (10, 20, 30, 52):
        rows[f"sdir, {count} scenarios"] = trial("sdir", priced, count)
        rows[f"sdir, {count} scenarios, quantity only"] = trial("sdir", unpriced, count)
    report("One vehicle: stochastic against deterministic, priced against quantity-only bids (Figures 4, 5)", rows)
    markets = {
        "direct charging": direct_charging(priced),
        "imbalance": trial("sdir", study.without_day_ahead("market.reserves=[]")),
        "and reserve": trial("sdir", study.without_day_ahead()),
        "and day-ahead": rows[f"sdir, {PLANNING_SCENARIOS} scenarios"],
        "and discharge": trial("sdir", study.one_vehicle(V2G)),
    }
    report("One vehicle: what each market adds (Figure 6)", markets)


def compare_2021(study: Study, largest: int) -> None:
    for title, (size, name, minimum_mw, overrides) in FLEETS.items():
        if size <= largest:
            options = (f"market.min_bid_mw={minimum_mw}", *overrides)
            rows = {method: trial(method, study.fleet(name, *options)) for method in METHODS}
            rows["sdir, quantity only"] = trial("sdir", study.fleet(name, *options, QUANTITY_ONLY))
            report(title, rows)


def main(data: Path = SHARED_DATA, largest: int = 500) -> None:
    study = Study(data / "cases" / "delft")
    compare_2018(study)
    compare_2021(study, largest)


if __name__ == "__main__":
    typer.run(main)
