"""The study of Wang et al. 2022 on the ercot-2024 case, with generated reserve calls: its Tables 1 and 2.

python -m benchmarks.wang_study CASES [--out FOLDER] [--short]
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer
from pyomo.common.gc_manager import PauseGC

from benchmarks.line_chart import Panel, write_chart
from benchmarks.projects import build_project
from benchmarks.replay import UNCORRECTED
from benchmarks.study import Cases, Out, Short, forecast_days, progress, required, show_table
from domain.market.clearing import clear, imbalance_price
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, IMBALANCE, KW_PER_MW
from domain.plan import Plan
from domain.problem import Problem
from domain.settings import Settings, market_settings
from domain.settlement import Actuals
from domain.timegrid import DAY, Floats, days_between
from optimize.dispatch.base import Commitments, Situation
from optimize.dispatch.follow import FollowDispatcher
from optimize.dispatch.vehicles import Vehicles
from optimize.papers.shared.rolling import Expectations
from optimize.papers.wang.dispatcher import CapacityRatioDispatcher
from optimize.papers.wang.strategy import as_published
from optimize.settlement.carry import carried_in
from optimize.settlement.cars import Simulation
from optimize.settlement.simulation import settle

FIRST_DAY, DAYS = date(2024, 10, 7), 28
# The paper prices deviations by the half hour, and has 500 sessions a day: about what the whole fleet makes.
RULES = (UNCORRECTED, "market.timezone=America/Chicago", "market.node=HB_HUBAVG", "market.dispatch_minutes=30")
SHORT = ("forecast.history_days=14", "scenarios.draws=20", "fleet.size=50", "capacity_ratio.horizon_hours=2")
CALL_PROBABILITY = 0.25
NO_RESERVE, UNPREPARED, USUAL = "No reserve", "0.2 / 0.4, unprepared", "0.2 / 0.4"
RATIOS = {f"{up / 10} / {(up + 2) / 10}": (up / 10, (up + 2) / 10) for up in range(1, 8)}
# The day-ahead and real-time costs of the paper's Tables 1 and 2.
PUBLISHED = dict(
    zip(
        (NO_RESERVE, UNPREPARED, *RATIOS),
        zip(
            (785.5, 702.8, 725.4, 702.8, 680.0, 657.0, 635.3, 612.8, 590.3),
            (214.6, 243.9, 197.9, 215.0, 217.6, 251.2, 295.6, 338.8, 376.4),
            strict=True,
        ),
        strict=True,
    )
)
PRINTED, UPWARD, CALLS_BILLED, SETTLED = "As printed", "Always called upward", "Calls as imbalance", "As settled"
# What a MWh of unused energy might cost instead of earning β, as multiples of the day-ahead price.
FINES = (0, 1.5, 2, 3)


class ToldDispatcher(CapacityRatioDispatcher):
    """The paper's real-time stage: it knows the present call, holds nothing back, and may leave a call unanswered."""

    def __init__(self, commitments: Commitments, called_kw: Floats) -> None:
        super().__init__(commitments)
        self._called_kw = called_kw
        self._follow = FollowDispatcher(replace(commitments, awards=replace(commitments.awards, reserves={})))

    def total_kw(self, situation: Situation, expected: Expectations) -> float:
        window, activation_kw = self.calls_ahead(situation, expected)
        activation_kw[:, 0] = self._called_kw[situation.interval]
        return self.charging_kw(situation, window, activation_kw)

    def on_arrival(self, interval: int, vehicles: Vehicles, unused_kw: float) -> Floats:
        return super().on_arrival(interval, vehicles, unused_kw + self._called_kw[interval])


def with_calls(prices_file: Path, copy: Path, seed: int) -> Path:
    """The prices with calls added, and without the imbalance price, so that deviations cost α = 1.5 and β = 0.5."""
    prices = pd.read_parquet(prices_file)
    prices = prices[prices["series"] != IMBALANCE]
    edges = pd.date_range(prices["interval_start"].min(), prices["interval_end"].max(), freq="30min")
    luck, depth = np.random.default_rng(seed).random((2, len(edges) - 1))
    calls = [
        pd.DataFrame({"interval_start": edges[:-1], "interval_end": edges[1:], "series": name, "value": depth * called})
        for name, called in ((ACTIVATION_UP, luck < CALL_PROBABILITY), (ACTIVATION_DOWN, luck > 1 - CALL_PROBABILITY))
    ]
    pd.concat([prices, *calls]).to_parquet(copy, index=False)
    return copy


def real_time_bills(deviation_kwh: Floats, up_kwh: Floats, down_kwh: Floats, price: Floats) -> dict[str, float]:
    """One dispatch under the paper's bill, (16) to (20), and under settlement's. Also the unused energy's worth.

    The deviation is (18): metered energy less the purchase and the calls.
    """
    whole_kwh = deviation_kwh + down_kwh - up_kwh
    bills = {
        PRINTED: deviation_kwh @ imbalance_price(deviation_kwh, price, None) - up_kwh @ price,
        CALLS_BILLED: whole_kwh @ imbalance_price(whole_kwh, price, None),
        "unused": np.maximum(-deviation_kwh, 0) @ np.abs(price),
    }
    return {name: float(cost) / KW_PER_MW for name, cost in bills.items()}


def as_in_paper(
    problem: Problem, plan: Plan, actuals: Actuals, carry: pd.DataFrame | None
) -> tuple[dict[str, float], pd.DataFrame]:
    """The day's figures, and what the vehicles carry into the next."""
    settings, grid, hours = problem.settings, problem.grid, problem.grid.step_hours
    awards = clear(plan.bids, settings.market, grid, actuals.series)
    up_share, down_share = (actuals.series[name][: len(grid)] for name in (ACTIVATION_UP, ACTIVATION_DOWN))
    up_kw, down_kw = up_share * awards.up_kw, down_share * awards.down_kw
    dispatcher = ToldDispatcher(Commitments(settings, grid, plan, awards), down_kw - up_kw)
    sessions = actuals.sessions.overlapping(grid.start, grid.end)
    charged_kwh = carried_in(sessions, settings, grid, carry, plan.guidance.start_share or 0.0)
    day = Simulation(dispatcher, sessions, charged_kwh, None).run({}, keep_vehicles=False)
    deviation_kwh = day.intervals["metered_kwh"].to_numpy() - (awards.bought_kw + down_kw - up_kw) * hours
    revenue = sum(award.payment_per_hour.sum() for award in awards.reserves.values()) * hours
    figures = {
        "day-ahead": awards.bought_kw @ awards.energy_price * hours / KW_PER_MW - revenue,
        **real_time_bills(deviation_kwh, up_kw * hours, down_kw * hours, awards.energy_price),
        "called up, kWh": up_kw.sum() * hours,
        "called down, kWh": down_kw.sum() * hours,
        "over, kWh": np.maximum(deviation_kwh, 0).sum(),
        "under, kWh": np.maximum(-deviation_kwh, 0).sum(),
        "unmet, kWh": day.intervals["unmet_kwh"].sum(),
    }
    carried = {"charger": sessions.charger.astype(str), "plug_in": sessions.plug_in, "charged_kwh": day.charged_kwh}
    return figures, pd.DataFrame(carried)[sessions.plug_out > grid.end]


def always_upward(plan: Plan, actuals: Actuals) -> tuple[Plan, Actuals]:
    """The same day if every half hour has an upward call and none a downward one, and dispatch expects that."""
    rolling, count = plan.guidance.rolling, len(actuals.grid)
    assert rolling and rolling.activation_up is not None
    slices = len(rolling.activation_up)
    expected = np.outer((np.arange(slices) + 0.5) / slices, np.ones(count))
    guidance = replace(plan.guidance, rolling=replace(rolling, activation_up=expected, activation_down=None))
    depth = np.random.default_rng(actuals.grid.start.toordinal()).random(count)
    series = {**actuals.series, ACTIVATION_UP: depth, ACTIVATION_DOWN: np.zeros(count)}
    return replace(plan, guidance=guidance), replace(actuals, series=series)


def variants(overrides: Sequence[str], ratios: Sequence[str]) -> dict[str, Settings]:
    def settings(up: float, down: float, *more: str) -> Settings:
        return market_settings("wang", [*overrides, f"capacity_ratio.up={up}", f"capacity_ratio.down={down}", *more])

    cases = {NO_RESERVE: settings(0, 0), UNPREPARED: settings(*RATIOS[USUAL], "capacity_ratio.call_scenarios=0")}
    return cases | {label: settings(*RATIOS[label]) for label in ratios}


def measure(days: Sequence[tuple[Problem, Actuals]], cases: dict[str, Settings]) -> Iterator[dict[str, object]]:
    """A row for each day of each case: as in the paper, and for every third ratio also called upward and settled."""
    for label, settings in cases.items():
        progress(label)
        both, upward, settled = None, None, None
        for forecast, actuals in days:
            problem = replace(forecast, settings=settings)
            with PauseGC():
                plan = as_published(problem)
            row, both = as_in_paper(problem, plan, actuals, both)
            if label in list(RATIOS)[::3]:
                figures, upward = as_in_paper(problem, *always_upward(plan, actuals), upward)
                row[UPWARD] = figures[PRINTED]
            if label in (NO_RESERVE, *list(RATIOS)[::3]):
                settlement = settle("capacity-ratio", settings, problem.grid, plan, actuals, settled)
                row[SETTLED], settled = settlement.totals["total_cost"], settlement.carry
            yield {"case": label, **row}


def report(rows: pd.DataFrame, out: Path) -> None:
    means = rows.groupby("case", sort=False).mean().rename_axis("γ up / down")
    means.loc[NO_RESERVE, UPWARD] = means[PRINTED][NO_RESERVE]
    refunded = market_settings("wang").capacity_ratio.under_price
    fined = {f"Unused energy costs {fine} λ": means[PRINTED] + (refunded + fine) * means["unused"] for fine in FINES}
    totals = means[[PRINTED, UPWARD, CALLS_BILLED]].assign(**fined).add(means["day-ahead"], axis=0)
    paper = pd.DataFrame(PUBLISHED, ["Paper: day-ahead", "real time"]).T.reindex(means.index)
    totals = totals.assign(**{SETTLED: means[SETTLED], "The paper": paper.sum(axis=1)})
    ours = {"Ours: day-ahead": means["day-ahead"], "Ours: real time": means[PRINTED], "Ours: total": totals[PRINTED]}
    show_table("USD per day", paper.assign(total=totals["The paper"], **ours, **{SETTLED: means[SETTLED]}))
    shares = 100 * totals / totals.loc[NO_RESERVE]
    show_table("Total cost, % of that without reserve", shares.T)
    show_table("Energy per day", means.filter(like="kWh").T, 0)
    curves = shares.drop([NO_RESERVE, UNPREPARED]).rename(lambda label: RATIOS[label][0]).rename_axis("γ up")
    title = "Total cost, % of that without reserve"
    write_chart(
        out / "wang.svg",
        Panel(title, curves[["The paper", PRINTED, UPWARD, SETTLED]], ["The paper"]),
        Panel(
            "The same, if unused energy is no longer refunded", curves[["The paper", *list(fined)[1:]]], ["The paper"]
        ),
    )


def main(cases: Cases, out: Out = Path(), short: Short = False) -> None:
    prices, sessions = required(cases, "ercot-2024/prices.parquet", "ercot-2024/sessions.parquet")
    chosen = variants([*RULES, *(SHORT if short else ())], list(RATIOS)[: 2 if short else None])
    days, settings = days_between(FIRST_DAY, FIRST_DAY + (0 if short else DAYS - 1) * DAY), chosen[USUAL]
    with TemporaryDirectory() as name:
        files = [with_calls(prices, Path(name) / prices.name, settings.seed), sessions]
        build_project(Path(name), settings, days[0], days[-1], files)
        report(pd.DataFrame(measure(list(forecast_days(Path(name), settings, days)), chosen)), out)


if __name__ == "__main__":
    typer.run(main)
