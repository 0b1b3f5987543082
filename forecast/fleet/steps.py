"""Sudden changes in the fleet's size, such as a depot that joins or leaves. A fading mean takes weeks to follow one."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from domain.timegrid import DAY, Floats, Ints
from forecast.days import Flags, weekdays
from forecast.fleet.arrivals import Arrivals

# The record is cut where that explains this much deviance. Days are not independent, so it is high.
CUT_DEVIANCE = 36.0
# A cut is a step if the days within this reach on either side differ by this factor and this many standard errors.
REACH_DAYS, LEAST_FACTOR, LEAST_ERRORS = 7, 1.15, 5.0
# Fleets rest in a holiday season, so its days are evidence only if they differ from the days before by this factor.
SEASON_FACTOR = 1.6
# A step of this factor gets a warning. So does a single day, if it also errs this many times the worst on record.
ALARMING_FACTOR, ODD_DAY_ERRORS = 1.5, 1.5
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
    last_shown: int = 0
    """The first day of evidence for the last step. Holidays can put it well after the step."""
    odd_day: float | None = None
    """The last day's arrivals as a share of the usual, if they may be the first of a step."""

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


def find_steps(arrivals: Arrivals) -> Steps:
    """The steps in the charging power that arrives per day. Holidays are no evidence, and their seasons seldom."""
    totals = arrivals.daily(arrivals.sessions.power_kw)
    in_season = pd.Series(arrivals.holiday_season).rolling(GATES_IN_HORIZON, min_periods=1).max().to_numpy(bool)
    usual = _weekly_pattern(np.where(arrivals.after_holiday | in_season, np.nan, totals), weekdays(arrivals.days))
    sizes = totals / np.where(usual > 0, usual, np.nan)
    days = _evidence(np.where(arrivals.after_holiday, np.nan, sizes), usual, in_season)
    steps = Steps(np.array([], int), np.ones(len(totals)))
    if len(days) < LEAST_DAYS or not totals[days].any():
        return steps
    for first, factor in _jumps(sizes[days], usual[days]):
        level = np.average(sizes[days[first:][:REACH_DAYS]], weights=usual[days[first:][:REACH_DAYS]])
        unseen = slice(days[first - 1] + 1, days[first])
        start = unseen.start + _days_before_step(totals[unseen], usual[unseen], level / factor, level)
        steps.size[:start] /= factor
        steps = Steps(np.append(steps.starts, start), steps.size, int(days[first]))
    is_odd = days[-1] == len(totals) - 1 and not in_season[-1]
    return replace(steps, odd_day=_odd_day(sizes[days] / steps.size[days], usual[days]) if is_odd else None)


def remarks_on(steps: Steps, arrivals: Arrivals) -> tuple[list[str], list[str]]:
    """Warnings and notes: word of the last step for as long as its size is being measured, or of what may be one."""
    if len(steps.starts) and steps.last_shown >= len(steps.size) - REACH_DAYS:
        factor, day = 1 / steps.size[steps.starts[-1] - 1], arrivals.days[steps.starts[-1]] - 2 * DAY
        text = f"The fleet's arrivals changed by {factor - 1:+.0%} around {day}. The forecast takes that to last."
        if _either_way(factor) < ALARMING_FACTOR:
            return [], [text]
        on_holiday = factor < 1 and arrivals.holiday_season[steps.last_shown]
        advice = (
            "It may be only the holidays." if on_holiday else "Check for sessions that are missing or loaded twice."
        )
        return [f"{text} {advice}"], []
    if steps.odd_day is None:
        return [], []
    return [
        f"The fleet's arrivals changed by {steps.odd_day - 1:+.0%} in the last day before the gate. The forecast "
        "takes that for a new size only once a second day shows it."
    ], []


def _either_way(factor: float) -> float:
    return max(factor, 1 / max(factor, LEAST_SHARE))


def _evidence(sizes: Floats, weights: Floats, in_season: Flags) -> Ints:
    """The ordinary days, and the last days of a holiday season if they are far off and nothing has come back since."""
    ordinary = np.flatnonzero(np.isfinite(sizes) & ~in_season)
    seasonal = np.flatnonzero(np.isfinite(sizes) & in_season)
    chosen, places = [ordinary], np.searchsorted(ordinary, seasonal)
    for place in np.unique(places[places >= REACH_DAYS]):
        before = np.median(sizes[ordinary[place - REACH_DAYS : place]])
        days, after = seasonal[places == place], ordinary[place : place + 2]
        for sign in (1, -1):
            away = sign * np.log(np.maximum(sizes / (before or 1.0), LEAST_SHARE))
            is_off = away >= np.log(SEASON_FACTOR) / 2
            run = days[np.logical_and.accumulate(is_off[days][::-1])[::-1]]
            if (
                len(run)
                and is_off[after].all()
                and np.average(away[run], weights=weights[run]) >= np.log(SEASON_FACTOR)
            ):
                chosen.append(run)
    return np.sort(np.concatenate(chosen))


def _days_before_step(totals: Floats, usual: Floats, old: float, new: float) -> int:
    """Of days that were no evidence, how many most likely still had the old size."""
    gain = np.nan_to_num(totals * np.log(max(old, 1e-9) / max(new, 1e-9)) - usual * (old - new))
    return len(totals) - int(np.append(0.0, gain.cumsum())[::-1].argmax())


def _odd_day(sizes: Floats, weights: Floats) -> float | None:
    """The last day's size as a share of the week's before, if it is far beyond any day of the weeks before."""
    level = pd.Series(sizes * weights).rolling(REACH_DAYS).sum() / pd.Series(weights).rolling(REACH_DAYS).sum()
    shares = (sizes / level.where(level > 0).shift()).to_numpy()
    errors = np.abs(np.sqrt(shares) - 1) * np.sqrt(weights)
    worst = np.nanmax(errors[:-1], initial=0.0)
    is_odd = _either_way(shares[-1]) >= ALARMING_FACTOR and errors[-1] >= ODD_DAY_ERRORS * worst
    return float(shares[-1]) if is_odd else None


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
        costs = cost[:end] + CUT_DEVIANCE - 2 * count * np.log(count / weight)
        cost[end], begins[end] = costs.min(), costs.argmin()
    edges = [len(counts)]
    while edges[-1]:
        edges.append(int(begins[edges[-1]]))
    return edges[::-1]
