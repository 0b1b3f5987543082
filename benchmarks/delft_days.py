"""Market days for the Delft study. The authors share only one of their ten, so these are made from ERCOT's 2024."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from domain.market.clearing import filled
from domain.market.series import ACTIVATIONS, ENERGY, IMBALANCE, RESERVE_DOWN, RESERVE_UP
from domain.problem import Problem
from domain.scenarios import ScenarioSet
from domain.timegrid import DAY, Floats, TimeGrid

# Every weekday in turn, and with their history all in summer time, like the authors' day.
DAYS = [date(2024, 5, 14) + timedelta(16 * number) for number in range(10)]


@dataclass(frozen=True)
class MarketDay:
    problem: Problem
    """With as many scenarios as the authors have."""
    real: Problem
    """With what happened as its one scenario."""


class Market:
    def __init__(self, prices_file: Path) -> None:
        self._rows: Mapping[object, pd.DataFrame] = dict(iter(pd.read_parquet(prices_file).groupby("series")))

    def day(self, authors: Problem, number: int) -> MarketDay:
        """The authors' problem, as far as its last departure, at the prices of one of `DAYS`.

        As in the papers, the day-ahead price is known. Each scenario has an earlier day's reserve prices and its
        real-time price's distance from the day-ahead one. ERCOT's case has no activation, so that stays the authors'.
        2024 has spikes that would dwarf all else, so those prices are cut to the range of the authors' scenarios.
        """
        start = authors.grid.start
        grid = TimeGrid(start, authors.fleet.known.plug_out.max().ceil("h"), authors.grid.minutes)
        theirs = authors.scenarios.on(grid)
        moved, unseen = DAYS[number] - start.date(), (grid.end - start).days + 1
        real = self._prices(grid, moved)
        earlier = [self._prices(grid, moved - (unseen + back) * DAY) for back in range(len(theirs))]
        series = {name: np.array([day[name] for day in earlier]) for name in real}
        series[IMBALANCE] += real[ENERGY] - series[ENERGY]
        series[ENERGY][:] = real[ENERGY]
        for name in (IMBALANCE, RESERVE_UP, RESERVE_DOWN):
            least, most = authors.scenarios.series[name].min(), authors.scenarios.series[name].max()
            series[name], real[name] = series[name].clip(least, most), real[name].clip(least, most)
        activation = {name: theirs.series[name] for name in ACTIVATIONS}
        real |= {name: shares[number] for name, shares in activation.items()}
        problem = replace(authors, grid=grid, scenarios=ScenarioSet(grid, theirs.probability, series | activation))
        happened = ScenarioSet(grid, np.ones(1), {name: values[None] for name, values in real.items()})
        return MarketDay(problem, replace(problem, scenarios=happened))

    def _prices(self, grid: TimeGrid, moved: timedelta) -> dict[str, Floats]:
        there = TimeGrid(grid.start + moved, grid.end + moved, grid.minutes)
        prices = {}
        for name in (ENERGY, IMBALANCE, RESERVE_UP, RESERVE_DOWN):
            rows = self._rows[name]
            prices[name] = filled(there.average(rows[rows["interval_end"].between(there.start, there.end)]))
        return prices
