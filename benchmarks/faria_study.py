"""Table 4.9 of Faria 2019 on January 2017's prices: a week of offers at each risk level, as forecast and as deployed.

python -m benchmarks.faria_study [--data FOLDER] [--days 7] [--scenarios 50] [--available] [--set KEY=VALUE]
"""

import sys
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer

from benchmarks.replay import SHARED_DATA, UNCORRECTED, show
from benchmarks.vans import AVAILABLE_SHARE, BATTERY_KWH, START_SHARE, VanDay, plan_vans, plugged_probability
from domain.market.series import ENERGY, KW_PER_MW, RESERVE_SYMMETRIC
from domain.settings import Settings, market_settings
from domain.timegrid import DAY, Floats, days_between
from flows.cli.commands.common import Overrides
from optimize.papers.faria.solving import Recourse, deploy
from warehouse.db.connection import connect
from warehouse.ingest.load import ingest
from warehouse.read.history import read_actuals

FIRST_DAY = date(2017, 1, 1)
FILES = ("oldportal_elspotprices_DK2_2015_2022-01.csv", "FcrReservesDK2.xlsx")
RISKS = (0.0, 0.05, 0.1, 0.15, 0.2)
VANS = 10
Prices = dict[date, tuple[Floats, Floats]]


def read_prices(data: Path, days: Sequence[date]) -> Prices:
    """Each day's spot and FCR-N prices, from Energinet's own files."""
    settings = market_settings("parker", [UNCORRECTED])
    with TemporaryDirectory() as name:
        ingest(Path(name), settings, [data / "published" / "energinet" / file for file in FILES])
        with connect(Path(name), settings) as con:
            series = {day: read_actuals(con, settings, settings.market.day_grid(day)).series for day in days}
    return {day: (values[ENERGY], values[RESERVE_SYMMETRIC]) for day, values in series.items()}


def results(day: VanDay, volume_kw: Floats, recourse: Sequence[Recourse]) -> dict[str, float]:
    """The rows of Table 4.9, as means over the scenarios."""
    upward = day.activation < 0
    answer_kw = np.array([one.answer_kw for one in recourse])
    deficit_kw = np.array([one.deficit_kw for one in recourse])
    inflow, costs = volume_kw @ day.reserve_price / KW_PER_MW, np.mean([one.cost for one in recourse])
    return {
        "contracted kW": volume_kw.sum(),
        "up activation kWh": (answer_kw * upward).sum() / len(recourse),
        "down activation kWh": (answer_kw * ~upward).sum() / len(recourse),
        "up deficit kWh": (deficit_kw * upward).sum() / len(recourse),
        "down deficit kWh": (deficit_kw * ~upward).sum() / len(recourse),
        "inflow EUR": inflow,
        "costs EUR": costs,
        "revenue EUR": inflow - costs,
    }


def week(settings: Settings, prices: Prices, count: int, share: float) -> Iterator[dict[str, object]]:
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
        risk, gap = settings.chance.risk, outcome.objective - outcome.bound
        yield {"ε": risk, "view": "forecast", **results(planned, volume_kw, solution.recourse), "gap EUR": gap}
        yield {"ε": risk, "view": "deployed", **results(unseen, volume_kw, deployed)}
        above_floor_kwh = np.mean([one.final_kwh for one in solution.recourse], axis=0) * fleet.charge_efficiency
        start_kwh = fleet.floor_share * BATTERY_KWH + above_floor_kwh


def main(
    data: Path = SHARED_DATA, days: int = 7, scenarios: int = 50, available: bool = False, overrides: Overrides = None
) -> None:
    prices = read_prices(data, days_between(FIRST_DAY, FIRST_DAY + (days - 1) * DAY))
    spot, reserve = np.mean(list(prices.values()), axis=(0, 2))
    rows: list[dict[str, object]] = []
    for risk in RISKS:
        print(f"ε = {risk} ...", file=sys.stderr, flush=True)
        settings = market_settings("parker", [UNCORRECTED, *(overrides or ()), f"chance.risk={risk}"])
        rows += week(settings, prices, scenarios, AVAILABLE_SHARE if available else 1.0)
    totals = pd.DataFrame(rows).groupby(["ε", "view"], sort=False).sum()
    show(f"Sums over {days} days. Mean prices: spot {spot:.1f} per MWh, FCR-N {reserve:.1f} per MW", totals.T, 1)


if __name__ == "__main__":
    typer.run(main)
