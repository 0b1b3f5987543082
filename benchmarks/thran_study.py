"""The study of Thrän et al. 2025 on the gb-2024 case: under the paper's assumptions, then step by step as settled.

python -m benchmarks.thran_study CASES [--out FOLDER] [--short]
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
import typer

from benchmarks.line_chart import Panel, write_chart
from benchmarks.one_battery import Day, as_one_battery, on_arrival, with_foresight
from benchmarks.projects import build_project
from benchmarks.replay import UNCORRECTED
from benchmarks.study import Cases, Out, Short, forecast_days, progress, required, show_table
from domain.fleet.boundaries import Boundaries, fleet_boundaries
from domain.market.series import ENERGY, IMBALANCE, KW_PER_MW
from domain.scenarios import ScenarioSet
from domain.settings import Settings, market_settings
from domain.timegrid import DAY, Floats, days_between
from optimize.papers.thran.dispatcher import SmpcDispatcher
from optimize.settlement.simulation import settle
from optimize.strategies import make_plan

FIRST_DAY, SIZES = date(2024, 3, 4), (25, 100, 400, 1000)
# The headline's days, and the first of them on which sizes, risks and assumptions are varied.
DAYS, SWEPT_DAYS = 28, 7
SHORT = ("forecast.history_days=14", "scenarios.draws=20", "scenarios.count=2", "smpc.horizon_hours=2")
# The paper takes no charger to be slower, and no battery to be smaller.
LEAST_POWER_KW, LEAST_BATTERY_KWH = 7.0, 16.0
ARRIVAL, DETERMINISTIC, SMPC, FORESIGHT = "Charging on arrival", "Deterministic", "SMPC, Ω = 0.5", "Perfect foresight"
RISKS = {"SMPC, Ω = 0": 0.0, SMPC: 0.5, "SMPC, Ω = 1": 1.0}
PAPER, SETTLED, SAFE = "The paper's assumptions", "Settled by vehicle, with a purchase", "Cut as in `bid`"


@dataclass(frozen=True)
class Assumptions:
    """The defaults are the paper's."""

    fast_chargers: bool = True
    taper: bool = True
    system_price: bool = True
    price_known: bool = True
    half_hourly: bool = True


# Each step keeps the changes before it. The two after these leave the one battery.
STEPS = {
    PAPER: Assumptions(),
    "Chargers as recorded": Assumptions(False),
    "No taper": Assumptions(False, False),
    "Day-ahead price for the system price": Assumptions(False, False, False),
    "That price forecast at the gate": Assumptions(False, False, False, False),
    "Bids planned by the hour": Assumptions(False, False, False, False, False),
}


class Study:
    def __init__(self, cases: Path, folder: Path, days: int, overrides: Sequence[str]) -> None:
        self._files = required(cases, "gb-2024/prices.parquet", "gb-2024/sessions.parquet")
        self._folder, self._overrides = folder, overrides
        self._days = days_between(FIRST_DAY, FIRST_DAY + (days - 1) * DAY)
        self._project, self._forecasts = cache(self._new_project), lru_cache(1)(self._new_forecasts)

    def settings(self, size: int, assumed: Assumptions, *overrides: str) -> Settings:
        fleet = f"fleet.size={size}", f"fleet.taper={assumed.taper}".lower()
        return market_settings("thran", [UNCORRECTED, *self._overrides, *fleet, *overrides])

    def days(self, size: int, assumed: Assumptions, count: int) -> list[Day]:
        progress(f"{size} vehicles, {assumed}")
        return [_priced(day, assumed) for day in self._forecasts(size, assumed.fast_chargers, assumed.taper, count)]

    def _new_forecasts(self, size: int, fast_chargers: bool, taper: bool, count: int) -> list[Day]:
        settings = self.settings(size, Assumptions(fast_chargers, taper))
        return [Day(*each) for each in forecast_days(self._project(fast_chargers), settings, self._days[:count])]

    def _new_project(self, fast_chargers: bool) -> Path:
        (prices, sessions), project = self._files, self._folder / f"fast-{fast_chargers}"
        project.mkdir()
        if fast_chargers:
            frame, sessions = pd.read_parquet(sessions), project / sessions.name
            least = {"power_kw": LEAST_POWER_KW, "battery_kwh": LEAST_BATTERY_KWH}
            frame.assign(**{name: frame[name].clip(lower=value) for name, value in least.items()}).to_parquet(sessions)
        build_project(project, market_settings("thran"), self._days[0], self._days[-1], [prices, sessions])
        return project


def _priced(day: Day, assumed: Assumptions) -> Day:
    """The day with the assumed energy price, told to the plan if it is known."""
    problem, actuals = day.problem, day.actuals
    if not assumed.price_known:
        return replace(day, hourly=not assumed.half_hourly)
    true = pd.Series(actuals.series[IMBALANCE if assumed.system_price else ENERGY])
    price = true.interpolate(limit_direction="both").to_numpy()

    def told(scenarios: ScenarioSet) -> ScenarioSet:
        return replace(scenarios, series={**scenarios.series, ENERGY: np.tile(price, (len(scenarios), 1))})

    return Day(
        replace(problem, scenarios=told(problem.scenarios), draws=told(problem.sample)),
        replace(actuals, series={**actuals.series, ENERGY: price}),
        hourly=not assumed.half_hourly,
    )


def under(settings: Settings, days: Sequence[Day]) -> list[Day]:
    return [replace(day, problem=replace(day.problem, settings=settings)) for day in days]


def by_vehicle(days: Sequence[Day]) -> pd.DataFrame:
    """Each day's bill, bid and settled as in a backfill."""
    carry, bills = None, []
    for day in days:
        plan = make_plan("smpc", day.problem)
        if plan.status.degraded:
            raise RuntimeError(plan.warnings[0])
        # The dispatcher's figures are the day again as one battery, which would double the time.
        with patch.object(SmpcDispatcher, "figures", return_value={}):
            settlement = settle("smpc", day.problem.settings, day.problem.grid, plan, day.actuals, carry)
        carry, awarded = settlement.carry, settlement.intervals[["awarded_up_kw", "awarded_down_kw"]]
        bills.append({**settlement.totals, "reserve_kw": awarded.sum(axis=1).mean()})
    return pd.DataFrame(bills)


def forecast_errors(days: Sequence[Day]) -> dict[str, float]:
    """The day-ahead NRMSE (25) of the three quantities that the paper forecasts."""

    def quantities(fleet: Boundaries) -> Floats:
        upper_kwh = fleet.upper_kwh
        return np.array([fleet.power_kw, upper_kwh[1:] - upper_kwh[0], (upper_kwh - fleet.lower_kwh)[1:]])

    expected, actual = [], []
    for day in days:
        sample, grid = day.problem.sample, day.problem.grid
        assert sample.boundaries
        expected.append(quantities(sample.boundaries.weighted(sample.probability).on(grid)))
        actual.append(quantities(fleet_boundaries(day.stages, grid)))
    errors = np.sqrt(np.mean((np.hstack(expected) - np.hstack(actual)) ** 2, axis=1)) / np.hstack(actual).mean(axis=1)
    return dict(zip(("power error", "upper error", "gap error"), errors, strict=True))


def measure(study: Study, sizes: Sequence[int], whole: int, swept: int) -> Iterator[pd.DataFrame]:
    """The daily bills of each run. All sizes run under the paper's assumptions, and the largest under every step."""
    largest, last = max(sizes), list(STEPS)[-1]
    for step, size in [*((PAPER, size) for size in sizes), *((step, largest) for step in list(STEPS)[1:])]:
        assumed, headline = STEPS[step], (step, size) == (PAPER, largest)
        days = study.days(size, assumed, whole if headline or step in list(STEPS)[2:] else swept)
        runs = {ARRIVAL: on_arrival(days).assign(**forecast_errors(days[:swept]))}
        for method, weight in RISKS.items() if headline else [(SMPC, RISKS[SMPC])]:
            settings = study.settings(size, assumed, f"bid.cvar_weight={weight}")
            runs[method] = as_one_battery(under(settings, days[: whole if headline and method == SMPC else swept]))
        if step == PAPER:
            certain = under(study.settings(size, assumed, "smpc.deterministic=true"), days)
            runs |= {DETERMINISTIC: as_one_battery(certain), FORESIGHT: as_one_battery(with_foresight(certain))}
        yield from (bills.assign(step=step, size=size, method=method) for method, bills in runs.items())
    for step, checked, count in ((SETTLED, "false", swept), (SAFE, "true", whole)):
        progress(step)
        bills = by_vehicle(under(study.settings(largest, STEPS[last], f"smpc.check_cohorts={checked}"), days[:count]))
        yield runs[ARRIVAL].assign(step=step, size=largest, method=ARRIVAL)
        yield bills.assign(step=step, size=largest, method=SMPC)


def figures(rows: pd.DataFrame, days: int) -> pd.DataFrame:
    """By step, size and method, for the runs that have so many days. Money is per MWh delivered."""
    runs = rows[rows.index < days].groupby(["step", "size", "method"], sort=False)
    sums = runs.mean()[runs.size() == days]
    money = {"Cost": "total_cost", "Reserve revenue": "reserve_revenue", "Penalties": "penalty_cost"}
    table = pd.DataFrame({name: sums[column] / sums["delivered_kwh"] * KW_PER_MW for name, column in money.items()})
    arrival = table["Cost"].xs(ARRIVAL, level="method").reindex(table.index.droplevel("method")).to_numpy()
    table.insert(0, "On arrival", arrival)
    table.insert(2, "Saving, %", 100 * (1 - table["Cost"] / arrival))
    table["Reserve, kW per vehicle"] = sums["reserve_kw"] / sums.index.get_level_values("size")
    table["Awards held, %"] = 100 * sums["reserve_intervals_met"] / sums["reserve_intervals"]
    return table


def report(rows: pd.DataFrame, out: Path) -> None:
    largest, lengths = rows["size"].max(), rows.groupby(["step", "size", "method"]).size()
    whole, table = (figures(rows, days) for days in (lengths.max(), lengths.min()))
    headline = whole.xs(largest, level="size").drop(ARRIVAL, level="method")
    show_table(f"{lengths.max()} days", headline.set_axis([": ".join(run) for run in headline.index]), 2)
    paper = table.xs(PAPER, level="step").rename_axis(["Vehicles", "Method"])
    show_table(f"From here on {lengths.min()} days. The paper's assumptions", paper.xs(largest, level="Vehicles"), 2)
    steps = table.xs(SMPC, level="method").xs(largest, level="size")
    show_table("One assumption at a time", steps.rename_axis("Step"), 2)
    cost, reserve = (paper[name].unstack() for name in ("Cost", "Reserve, kW per vehicle"))
    methods = [DETERMINISTIC, SMPC, FORESIGHT]
    show_table("Cost by fleet size, GBP per MWh", cost[[ARRIVAL, *methods]].T)
    show_table("Reserve by fleet size, kW per vehicle", reserve[methods].T, 2)
    errors = rows[(rows["step"] == PAPER) & (rows["method"] == ARRIVAL)].groupby("size").first()
    show_table("Day-ahead NRMSE", errors.filter(like="error").T, 2)
    write_chart(
        out / "thran.svg",
        Panel("Cost as one battery, GBP per MWh", cost[[*methods, ARRIVAL]], [ARRIVAL]),
        Panel("Reserve, kW per vehicle", reserve[methods]),
    )


def main(cases: Cases, out: Out = Path(), short: Short = False) -> None:
    sizes, whole, swept = (SIZES[:1], 1, 1) if short else (SIZES, DAYS, SWEPT_DAYS)
    with TemporaryDirectory() as name:
        study = Study(cases, Path(name), whole, SHORT if short else ())
        report(pd.concat(measure(study, sizes, whole, swept)), out)


if __name__ == "__main__":
    typer.run(main)
