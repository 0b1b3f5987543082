"""Sudden changes in the fleet's size, such as a depot that joins or leaves. A fading mean takes weeks to follow one."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import xlogy

from domain.timegrid import DAY, Floats, Ints
from forecast.days import Flags, weekdays
from forecast.fleet.arrivals import Arrivals

# The record is cut where that explains this much deviance. Days are not independent, so it is high.
CUT_DEVIANCE = 36.0
# A cut is a step if the days within this reach on either side differ by this factor and this many standard errors.
REACH_DAYS, LEAST_FACTOR, LEAST_ERRORS = 7, 1.15, 5.0
# It is told from a weekly pattern only in a record of this many days.
LEAST_DAYS = 14
# Even the most punctual fleet's days are taken to differ by this share, and no day's arrivals to be below it.
LEAST_SHARE = 0.02
# A day's horizon takes in the arrivals up to this many later gates.
GATES_IN_HORIZON = 3


@dataclass(frozen=True)
class Steps:
    starts: Ints
    """For each step, the first day whose gate had seen arrivals of the new size."""
    size: Floats
    """For each day, what the steps make of the arrivals up to its gate, as a share of today's."""

    @property
    def horizon_size(self) -> Floats:
        """The same for the arrivals after its gate. Zero if a step lies among them, so that the day teaches nothing."""
        ahead = self.starts - np.arange(len(self.size))[:, None]
        straddles = ((ahead > 1) & (ahead <= GATES_IN_HORIZON)).any(axis=1)
        return np.append(self.size[1:], 1.0) * ~straddles

    @property
    def since_last(self) -> Flags:
        """The days whose horizons lie after the last step."""
        return np.asarray(np.arange(len(self.size)) >= self.starts[-1] - 1)

    def notes(self, arrivals: Arrivals) -> list[str]:
        """Word of the last step, for as long as its size is still being measured."""
        if not len(self.starts) or (start := self.starts[-1]) < len(self.size) - REACH_DAYS:
            return []
        return [
            f"The fleet's arrivals changed by {1 / self.size[start - 1] - 1:+.0%} around "
            f"{arrivals.days[start] - 2 * DAY}. The forecast takes that to last."
        ]


def find_steps(arrivals: Arrivals) -> Steps:
    """The steps in the charging power that arrives per day. Holidays and their seasons are no evidence of one."""
    totals = arrivals.daily(arrivals.sessions.power_kw)
    in_season = pd.Series(arrivals.holiday_season).rolling(GATES_IN_HORIZON, min_periods=1).max().to_numpy(bool)
    totals[arrivals.after_holiday | in_season] = np.nan
    usual, size, starts = _weekly_pattern(totals, weekdays(arrivals.days)), np.ones(len(totals)), []
    days = np.flatnonzero(np.isfinite(totals) & (usual > 0))
    if len(days) >= LEAST_DAYS and totals[days].any():
        for start, factor in _jumps(totals[days] / usual[days], usual[days]):
            size[: days[start]] /= factor
            starts.append(days[start])
    return Steps(np.array(starts, int), size)


def _weekly_pattern(totals: Floats, weekday: Ints) -> Floats:
    """Each day's usual share of the mean of the week around it. A median, which a step hardly moves."""
    week = pd.Series(totals).rolling(7, center=True, min_periods=5).mean()
    return np.asarray((totals / week.where(week > 0)).groupby(weekday).transform("median"))


def _jumps(sizes: Floats, weights: Floats) -> list[tuple[int, float]]:
    """Where the sizes jump, and by what factor. As with counts, their variance is in step with size over weight."""
    sizes = np.maximum(sizes, LEAST_SHARE * sizes.mean())
    changes = np.diff(sizes) ** 2 / (sizes[1:] + sizes[:-1]) * 2 / (1 / weights[1:] + 1 / weights[:-1])
    # The median of a squared standard normal is 0.455.
    dispersion = max(float(np.median(changes)) / 0.455, LEAST_SHARE**2 * sizes.mean())
    # One odd day is no step, and a median of three removes it.
    steady = pd.Series(sizes).rolling(3, center=True).median().ffill().bfill().to_numpy()
    edges, jumps = _partition(steady * weights / dispersion, weights), []
    for (first, start), (_, end) in pairwise(pairwise(edges)):
        sides = slice(max(first, start - REACH_DAYS), start), slice(start, min(end, start + REACH_DAYS))
        before, after = (np.average(sizes[side], weights=weights[side]) for side in sides)
        # Steady growth is cut into stretches too, but the days on either side of such a cut hardly differ.
        variance = dispersion * (before + after) / 2 * sum(1 / weights[side].sum() for side in sides)
        if max(after / before, before / after) >= LEAST_FACTOR and abs(after - before) >= LEAST_ERRORS * variance**0.5:
            jumps.append((start, after / before))
    return jumps


def _partition(counts: Floats, weights: Floats) -> list[int]:
    """The edges of the stretches of one Poisson rate with the least deviance, where each costs `CUT_DEVIANCE`."""
    counted, weighed = (np.append(0.0, values.cumsum()) for values in (counts, weights))
    cost, begins = np.zeros(len(counted)), np.zeros(len(counted), int)
    for end in range(1, len(counted)):
        count, weight = counted[end] - counted[:end], weighed[end] - weighed[:end]
        costs = cost[:end] + CUT_DEVIANCE - 2 * xlogy(count, count / weight)
        cost[end], begins[end] = costs.min(), costs.argmin()
    edges = [len(counts)]
    while edges[-1]:
        edges.append(int(begins[edges[-1]]))
    return edges[::-1]
