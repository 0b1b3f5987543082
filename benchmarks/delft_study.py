"""The comparisons of van der Linden et al. 2018 and Romero et al. 2021, over ten market days.

python -m benchmarks.delft_study CASES [--out FOLDER] [--short]
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from scipy.stats import ttest_rel

from benchmarks.delft_days import DAYS, Market, MarketDay
from benchmarks.line_chart import Panel, write_chart
from benchmarks.study import Cases, Out, Short, progress, required, show_table
from domain.fleet.sessions import Sessions
from domain.guidance import Guidance
from domain.market.series import ENERGY, IMBALANCE
from domain.problem import Problem, SessionForecast
from domain.scenarios import ScenarioSet
from domain.settlement import Actuals
from flows.bid.solving import read_problem, solve_settings
from optimize.model.values import expected_values
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.solution import Solution, energy_only_cost
from optimize.registry import STRATEGIES
from optimize.settlement.simulation import settle
from scenarios.reduction import match_moments

PLANNING_SCENARIOS, EFFORT = 30, 0.25
METHODS = ("sdir", "ddir", "lagrangian", "greedy", "virtual-battery")
V2G, TRADE = "fleet.v2g=true", "sdir.imbalance_trade=true"
PLANNED, SCORED, REAL, SETTLED = "On its 30 scenarios", "On all 52", "On the real day", "As settled"


@dataclass(frozen=True)
class Case:
    fleet: str | None
    """A sessions file. None is the 2018 paper's one vehicle."""
    overrides: tuple[str, ...] = ()
    methods: tuple[str, ...] = ("sdir",)
    day_ahead: bool = True
    """If false, all energy is bought at the imbalance price."""


# The 2018 paper's Figures 4 to 6, and the 2021 paper's Figures 1 to 5. It has no `lagrangian` for 500 vehicles either.
CASES = {
    "1, imbalance alone": Case(None, ("market.energy_minutes=15", "market.reserves=[]"), day_ahead=False),
    "1, imbalance and reserve": Case(None, ("market.energy_minutes=15",), day_ahead=False),
    "1": Case(None, (TRADE,), METHODS[:2]),
    "1, quantity only": Case(None, (TRADE, "sdir.quantity_only=true"), METHODS[:2]),
    "1, discharge": Case(None, (TRADE, V2G)),
    "5, no minimum": Case("fleet-5", (), METHODS[:2]),
    "5, discharge": Case("fleet-5", ("market.min_bid_mw=0.01", V2G), METHODS[:2]),
    "5": Case("fleet-5", ("market.min_bid_mw=0.01",), METHODS),
    "50": Case("fleet-50", ("market.min_bid_mw=0.1",), METHODS),
    "500": Case("fleet-500", ("market.min_bid_mw=1",), tuple(name for name in METHODS if name != "lagrangian")),
}
SCALING, SHORT_CASES = ["5", "50", "500"], ["1, imbalance alone", "5"]


def authors_problem(cases: Path, case: Case, effort: float) -> Problem:
    settings = solve_settings("delft", ["solver.time_limit_seconds=1e9", f"sdir.effort={effort}", *case.overrides])
    sessions, scenarios = required(cases, f"delft/{case.fleet or 'fleet-5'}.csv", "delft/scenarios.parquet")
    problem = read_problem(sessions, scenarios, settings)
    if case.fleet:
        return problem
    # The 2018 paper's Table I: from 20:00 to 07:15, from 3 to 27 of 30 kWh, at 7 kW.
    plug_in = problem.grid.start + pd.Timedelta(hours=20)
    row = {"charger": "EV", "plug_in": plug_in, "plug_out": plug_in + pd.Timedelta(hours=11.25)}
    row |= {"arrival_kwh": 3.0, "required_kwh": 27.0, "battery_kwh": 30.0, "power_kw": 7.0}
    return replace(problem, fleet=SessionForecast(Sessions.from_frame(pd.DataFrame([row]), settings.fleet)))


def without_day_ahead(problem: Problem) -> Problem:
    series = {**problem.scenarios.series, ENERGY: problem.scenarios.series[IMBALANCE]}
    return replace(problem, scenarios=replace(problem.scenarios, series=series))


def day_ahead_costs(problem: Problem) -> dict[str, float]:
    """Charging in the cheapest hours: with every target met, and with demand left unmet where that is cheaper."""
    unmet_price = (problem.rules.unmet_per_mwh or np.inf) * problem.settings.fleet.charge_efficiency
    series = {ENERGY: np.minimum(problem.scenarios.series[ENERGY], unmet_price)}
    capped = replace(problem, scenarios=replace(problem.scenarios, series=series))
    return {"all met": energy_only_cost(Instance.of(problem)), "energy only": energy_only_cost(Instance.of(capped))}


def trial(method: str, day: MarketDay, subset: ScenarioSet) -> dict[str, float]:
    """Plan on a moment-matched subset, of which `ddir` needs none, and then score that plan in four ways."""
    problem, real = day.problem, day.real
    solve = import_module(STRATEGIES[method].module).solve
    began = time.process_time()
    solution: Solution = solve(problem if method == "ddir" else replace(problem, scenarios=subset))
    seconds, score, sessions = time.process_time() - began, solution.scored_on(problem), problem.fleet.known
    plan = replace(solution.plan(), guidance=Guidance(expected_values(problem.scenarios, problem.grid)))
    actuals = Actuals(real.grid, {name: values[0] for name, values in real.scenarios.series.items()}, sessions)
    totals = settle(method, problem.settings, problem.grid, plan, actuals, None).totals
    return {
        PLANNED: solution.score.cost,
        SCORED: score.cost,
        REAL: solution.scored_on(real).cost,
        SETTLED: totals["total_cost"] + solution.instance.fixed_cost,
        "demand": sessions.need_kwh.sum(),
        "unmet": score.probability @ score.unmet_kwh,
        "overflow": score.probability @ score.overflow_kwh,
        "awards": totals["reserve_intervals"],
        "held": totals["reserve_intervals_met"],
        "CPU s": seconds,
    }


def measure(cases: Path, names: Sequence[str], days: int, scenarios: int, effort: float) -> Iterator[dict[str, object]]:
    market = Market(*required(cases, "ercot-2024/prices.parquet"))
    for name in names:
        progress(name)
        case = CASES[name]
        authors = authors_problem(cases, case, effort)
        for number in range(days):
            day = market.day(authors, number)
            known = {"Vehicles": name, "day": number, **day_ahead_costs(day.problem)}
            if not case.day_ahead:
                day = MarketDay(without_day_ahead(day.problem), without_day_ahead(day.real))
            subset = match_moments(day.problem.scenarios, scenarios, np.random.default_rng(authors.settings.seed))
            for method in case.methods:
                yield {**known, "Method": method, **trial(method, day, subset)}


def report(rows: pd.DataFrame, out: Path) -> None:
    means = rows.groupby(["Vehicles", "Method"], sort=False).mean()
    savings = 100 * (1 - means[[PLANNED, SCORED, REAL]].div(means["energy only"], axis=0))
    savings[SETTLED] = 100 * (1 - means[SETTLED] / means["all met"])
    table = savings.assign(
        **{
            "Cost on all 52, cents": 100 * means[SCORED],
            "Unmet, %": 100 * means["unmet"] / means["demand"],
            "Overflow, %": 100 * means["overflow"] / means["demand"],
            "Awards held, %": 100 * means["held"] / means["awards"],
            "CPU s": means["CPU s"],
        }
    )
    labels = [f"{vehicles}: `{method}`" for vehicles, method in means.index.tolist()]
    show_table("Saving against day-ahead energy alone, %, as a mean of the days", table.set_axis(labels))
    daily = rows.pivot(index=["Vehicles", "day"], columns="Method", values=SCORED).dropna(subset="ddir")
    tests = {
        name: [(days["sdir"] < days["ddir"]).sum(), ttest_rel(days["sdir"], days["ddir"], alternative="less").pvalue]
        for name, days in daily.groupby("Vehicles")
    }
    show_table("`sdir` against `ddir` on all 52", pd.DataFrame(tests, ["Days cheaper", "Paired t-test, p"]).T, 3)
    sizes = [name for name in SCALING if name in rows["Vehicles"].unique()]
    scored, settled = (savings[way].unstack().loc[sizes, list(METHODS)] for way in (SCORED, SETTLED))
    write_chart(
        out / "delft.svg",
        Panel("Saving on all 52 scenarios, %", scored),
        Panel("Saving as settled on the real days, %", settled),
    )


def main(cases: Cases, out: Out = Path(), short: Short = False) -> None:
    size = (SHORT_CASES, 2, 4, 0.01) if short else (list(CASES), len(DAYS), PLANNING_SCENARIOS, EFFORT)
    report(pd.DataFrame(measure(cases, *size)), out)


if __name__ == "__main__":
    typer.run(main)
