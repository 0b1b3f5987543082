"""Table 4.9 of Faria 2019 on January 2017's prices: a week of offers at each risk level, for each way of paying FCR-N.

python -m benchmarks.faria_study FOLDER [--out FOLDER] [--short] [--every-risk] [--available] [--set KEY=VALUE]
"""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from benchmarks.line_chart import Panel, write_chart
from benchmarks.replay import UNCORRECTED
from benchmarks.study import Out, Short, progress, required, show_table
from benchmarks.van_settlement import settled
from benchmarks.vans import AVAILABLE_SHARE, BATTERY_KWH, START_SHARE, VanDay, plan_vans, plugged_probability
from domain.market.series import ENERGY, KW_PER_MW, RESERVE_SYMMETRIC
from domain.settings import Settings, market_settings
from domain.timegrid import DAY, Floats, days_between
from flows.cli.commands.common import Overrides
from optimize.papers.faria.solving import Recourse, deploy
from warehouse.db.connection import connect
from warehouse.ingest.load import ingest
from warehouse.read.history import read_actuals

FIRST_DAY, DAYS, SCENARIOS, VANS = date(2017, 1, 1), 7, 50, 10
FILES = ("oldportal_elspotprices_DK2_2015_2022-01.csv", "FcrReservesDK2.xlsx")
THESIS, TWICE, ONCE = "Thesis", "Paid per direction", "Paid once"
# In percent. `--every-risk` runs all of the thesis's.
THESIS_RISKS, RISKS = (0, 5, 10, 15, 20), (0, 10, 20)
FORECAST, DEPLOYED, SETTLED = "Forecast revenue, EUR", "Deployed revenue, EUR", "Settled revenue, EUR"
TABLE_4_9 = {
    "Contracted, kW": (14100, 15400, 16200, 16400, 16600),
    "Inflow, EUR": (1206.01, 1324.26, 1398.40, 1416.76, 1441.14),
    "Forecast deficit, kWh": (57.37, 48.67, 27.45, 16.71, 6.85),
    "Deployed deficit, kWh": (204.70, 232.56, 268.63, 279.20, 292.79),
    FORECAST: (972.88, 1118.27, 1277.99, 1345.50, 1413.38),
    DEPLOYED: (376.66, 364.85, 272.60, 241.59, 186.36),
}
Prices = dict[date, tuple[Floats, Floats]]


def read_prices(folder: Path, days: Sequence[date]) -> Prices:
    """Each day's spot and FCR-N prices, from Energinet's own files."""
    settings = market_settings("parker", [UNCORRECTED])
    with TemporaryDirectory() as name:
        ingest(Path(name), settings, required(folder, *FILES))
        with connect(Path(name), settings) as con:
            series = {day: read_actuals(con, settings, settings.market.day_grid(day)).series for day in days}
    return {day: (values[ENERGY], values[RESERVE_SYMMETRIC]) for day, values in series.items()}


def paid(way: str, prices: Prices, risk: float, overrides: Sequence[str]) -> tuple[Settings, Prices]:
    """Paid per direction, an offer earns the price twice. A deficit is in one direction, so its fine stays the same."""
    times = 2 if way == TWICE else 1
    penalty = market_settings("parker", overrides).market.penalty_factor / times
    chosen = [UNCORRECTED, *overrides, f"chance.risk={risk}", f"market.penalty_factor={penalty}"]
    return market_settings("parker", chosen), {day: (spot, times * fcr) for day, (spot, fcr) in prices.items()}


def week(settings: Settings, prices: Prices, count: int, share: float) -> Iterator[dict[str, float]]:
    """Each day starts from the mean charge that the day before was planned to end with."""
    start_kwh, fleet = np.full(VANS, START_SHARE * BATTERY_KWH), settings.fleet
    for day, day_prices in prices.items():
        rng, grid = np.random.default_rng([settings.seed, day.toordinal()]), settings.market.day_grid(day)
        reliability = share * plugged_probability(VANS, day.weekday() < 5, rng)
        planned, unseen = (VanDay.drawn(grid, day_prices, reliability, start_kwh, count, rng) for _ in range(2))
        solution = plan_vans(planned, settings)
        outcome, volume_kw = solution.outcome, np.array(solution.obligation.volume_kw)
        allowed = settings.solver.gap * abs(outcome.objective) / 10
        deployed = [
            deploy(one, solution.obligation, settings, absolute_gap=allowed) for one in unseen.scenarios(settings)
        ]
        inflow, totals = volume_kw @ planned.reserve_price / KW_PER_MW, settled(unseen, volume_kw, settings)
        yield {
            "Contracted, kW": volume_kw.sum(),
            "Inflow, EUR": inflow,
            "Forecast deficit, kWh": _deficit_kwh(solution.recourse),
            "Deployed deficit, kWh": _deficit_kwh(deployed),
            FORECAST: inflow - np.mean([one.cost for one in solution.recourse]),
            DEPLOYED: inflow - np.mean([one.cost for one in deployed]),
            "Settled revenue before fines, EUR": totals["penalty_cost"] - totals["total_cost"],
            SETTLED: -totals["total_cost"],
            "Awarded hours": totals["reserve_intervals"],
            "Of those, held": totals["reserve_intervals_met"],
            "Activation answered, kWh": np.mean([one.answer_kw.sum() for one in deployed]),
            "Proven gap, EUR": outcome.objective - outcome.bound,
        }
        above_floor_kwh = np.mean([one.final_kwh for one in solution.recourse], axis=0) * fleet.charge_efficiency
        start_kwh = fleet.floor_share * BATTERY_KWH + above_floor_kwh


def _deficit_kwh(recourse: Sequence[Recourse]) -> float:
    return float(np.mean([one.deficit_kw.sum() for one in recourse]))


def report(rows: pd.DataFrame, out: Path) -> None:
    ours = {way: part.groupby("ε").sum(numeric_only=True) for way, part in rows.groupby("way", sort=False)}
    sums = pd.concat({THESIS: pd.DataFrame(TABLE_4_9, THESIS_RISKS), **ours}, axis=1).rename_axis("ε, %")
    lines = {f"{name}: {way}": sums[way, name] for name in ours[ONCE] for way in (THESIS, *ours) if (way, name) in sums}
    show_table("Sums over the days, by ε in percent", pd.DataFrame(lines).T)

    def panel(way: str, title: str) -> Panel:
        revenue = sums[way][[FORECAST, DEPLOYED]].set_axis(["Forecast", "Deployed"], axis=1)
        return Panel(title, revenue.dropna())

    panels = panel(THESIS, "The thesis: a week's revenue, EUR"), panel(TWICE, "fleetbid, paid per direction")
    write_chart(out / "faria.svg", *panels)


def main(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False, help=f"With Energinet's {FILES}.")],
    out: Out = Path(),
    short: Short = False,
    every_risk: bool = False,
    available: bool = False,
    overrides: Overrides = None,
) -> None:
    prices = read_prices(folder, days_between(FIRST_DAY, FIRST_DAY + (1 if short else DAYS - 1) * DAY))
    spot, reserve = np.mean(list(prices.values()), axis=(0, 2))
    print(f"Mean prices: spot {spot:.1f} per MWh, FCR-N {reserve:.1f} per MW")
    rows: list[dict[str, object]] = []
    for way in (TWICE, ONCE):
        for risk in RISKS[-1:] if short else THESIS_RISKS if every_risk else RISKS:
            progress(f"{way}, ε = {risk}%")
            settings, paid_prices = paid(way, prices, risk / 100, overrides or ())
            days = week(settings, paid_prices, 5 if short else SCENARIOS, AVAILABLE_SHARE if available else 1.0)
            rows += [{"way": way, "ε": risk, **day} for day in days]
    report(pd.DataFrame(rows), out)


if __name__ == "__main__":
    typer.run(main)
