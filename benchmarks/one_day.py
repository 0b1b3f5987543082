"""The time and memory of each stage of one day's bid, and of one dispatch step, without Prefect.

    python -m benchmarks.one_day [--vehicles 1000 --vehicles 100000] [--data FOLDER] [--market M] [--day D]

Each fleet is measured in a process of its own, after its imports. The peak is that process's so far.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from benchmarks.projects import build_project, described
from domain.settings import Settings, market_settings
from domain.timegrid import HOUR, TimeGrid
from flows.bid.bidding import require_live_support, run_bid
from flows.cli.commands.common import Overrides, day_option
from flows.dispatch import set_points
from flows.planning.stages import Stage
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals
from warehouse.send.csv_out import write_csv

WHOLE = "Whole bid"


def peak_gb() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


class Laps:
    """Consecutive stages, each of which ends when the next begins."""

    def __init__(self) -> None:
        self.stages: dict[str, dict[str, float]] = {}
        self._running: tuple[str, float, float] | None = None

    def begin(self, name: str) -> None:
        self.end()
        self._running = (name, time.perf_counter(), time.process_time())

    def end(self) -> None:
        if self._running:
            name, wall, cpu = self._running
            self.stages[name] = {
                "wall s": time.perf_counter() - wall,
                "CPU s": time.process_time() - cpu,
                "peak GB": peak_gb(),
            }
        self._running = None

    def run_stage(self, stage: Stage, work: Callable[[], Any]) -> Any:
        self.begin(stage.value)
        return work()


def measure(folder: Path, settings: Settings, day: date) -> pd.DataFrame:
    require_live_support(settings, day)  # This imports the strategy.
    laps = Laps()
    made = run_bid(folder, settings, day, folder / "out", laps.run_stage)
    laps.end()
    stages = pd.DataFrame(laps.stages).T
    laps.stages[WHOLE] = {**stages[["wall s", "CPU s"]].sum(), "peak GB": stages["peak GB"].max()}

    night = settings.market.day_begins(day) + 2 * HOUR
    with connect(folder, settings) as con:
        connected = read_actuals(con, settings, TimeGrid(night, night + HOUR, 60)).sessions
    least_kwh, most_kwh = connected.energy_range_kwh(night)
    file = folder / "connected.csv"
    cars = {name: getattr(connected, name) for name in ("charger", "plug_in", "power_kw", "battery_kwh")}
    if not settings.fleet.learned:
        cars |= {"plug_out": connected.plug_out, "energy_kwh": connected.need_kwh}
    write_csv(pd.DataFrame(cars).assign(charged_kwh=(least_kwh + most_kwh) / 2), file)
    if settings.fleet.learned:
        laps.begin("The day's first dispatch, which fits stays")
        set_points(folder, settings, night, file)
    laps.begin(f"Dispatch {len(connected):,} vehicles")
    set_points(folder, settings, night, file)
    laps.end()
    print(
        f"{len(made.plan.bids)} bids, status {made.plan.status}, expected cost {made.plan.expected_cost:,.2f}",
        flush=True,
    )
    return pd.DataFrame(laps.stages).T


def in_own_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main(
    vehicles: Annotated[list[int] | None, typer.Option(help="A generated fleet. Repeatable. Default: 1000.")] = None,
    data: Annotated[Path | None, typer.Option(help="A folder of price and session files.")] = None,
    market: str = "ercot",
    day: Annotated[date | None, day_option("--day", "Default: 2024-11-05.")] = None,
    overrides: Overrides = None,
) -> None:
    settings, day = market_settings(market, overrides or ()), day or date(2024, 11, 5)
    histories: list[Path | int] = [*([data] if data else []), *(vehicles or [])]
    wholes = []
    for history in histories or [1000]:
        print(f"\n{settings.bid.strategy} in {market} for {day}, on {described(history)}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            in_own_process(build_project, Path(folder), settings, day, day, history)
            stages = in_own_process(measure, Path(folder), settings, day)
        print(stages.to_string(float_format="{:.2f}".format))
        wholes.append(stages.loc[WHOLE])
        if len(wholes) > 1:
            ratio = wholes[-1] / wholes[0]
            print(f"Against the first: {ratio['wall s']:.2f} times by the clock, {ratio['CPU s']:.2f} times by CPU")


if __name__ == "__main__":
    typer.run(main)
