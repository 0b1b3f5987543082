"""A small regression for each hour on the prices before it. Unlike the other models, it does not forget."""

import numpy as np
import pandas as pd

from domain.timegrid import Floats, Ints
from forecast.days import Flags
from forecast.prices.hourly import HOURS, HourlyHistory, summaries, two_days

WEEK = 7
# The penalty on each squared coefficient, in days. It matters only while the history is short.
RIDGE = 1.0
# The median absolute deviation times this is the standard deviation of a normal distribution.
WIDTH_IN_DEVIATIONS = 1.48
# A series that mostly repeats one value has no median deviation, so it gets this share of its gate's own width.
LEAST_WIDTH_SHARE = 0.5
# Scaled forecasts are cut off here, about 11,000 widths out, so that sinh cannot overflow.
LARGEST_SCALED = 10.0
# This many successive gates share one scale, which saves fitting each from scratch.
GATES_PER_SCALE = 28
# With this many days to learn from, the regression counts as much as the other models together.
EQUAL_WEIGHT_DAYS = 365


def autoregression(history: HourlyHistory, count: int) -> tuple[Floats, Floats]:
    """At each of the last `count` gates: the prices of 48 hours by a fit to what was known then, and their weight."""
    seen = ~np.isnan(history.recent).all(axis=1)
    ready = seen.cumsum() > WEEK
    known = ~np.isnan(two_days(history.prices)) & (seen & ready)[:, None]
    gates = np.arange(len(known))
    days = known.cumsum(axis=0)[(gates[:, None] - history.days_ahead).clip(min=0), HOURS]
    prices, wanted = np.zeros(days.shape), gates[-count:][ready[-count:]]
    for run in np.split(wanted, np.flatnonzero((gates[-1] - wanted[1:]) % GATES_PER_SCALE == 0) + 1):
        if len(run):
            prices[run] = _on_one_scale(history, known, run)
    return prices[-count:], (days / (days + EQUAL_WEIGHT_DAYS))[-count:]


def _on_one_scale(history: HourlyHistory, known: Flags, gates: Ints) -> Floats:
    """The forecasts at successive gates. They share the asinh scale of the first, so their fits are a running sum."""
    past = history.recent[: gates[0] + 1]
    centre = np.nanmedian(past)
    least_width = LEAST_WIDTH_SHARE * history.scale.width[gates[0], 0]
    width = max(WIDTH_IN_DEVIATIONS * np.nanmedian(np.abs(past - centre)), least_width)
    latest, outcomes = (np.arcsinh((prices - centre) / width) for prices in (history.recent, two_days(history.prices)))
    usual, regressors = _regressors(history, latest)
    rows = np.dstack([regressors, np.nan_to_num(outcomes - usual)]) * known[..., None]

    learnt = (gates[:, None] - history.days_ahead).clip(min=0)
    shared, rest = rows[: learnt.min()], rows[learnt.min() : gates[-1] + 1]
    sums = (rest[..., :-1, None] * rest[..., None, :]).cumsum(axis=0)[learnt - learnt.min(), HOURS]
    sums += shared[..., :-1].transpose(1, 2, 0) @ shared.swapaxes(0, 1)
    coefficients = np.linalg.solve(sums[..., :-1] + RIDGE * np.eye(regressors.shape[2]), sums[..., -1:])[..., 0]
    scaled = usual[gates] + (regressors[gates] * coefficients).sum(axis=2)
    return np.asarray(centre + width * np.sinh(scaled.clip(-LARGEST_SCALED, LARGEST_SCALED)))


def _regressors(history: HourlyHistory, latest: Floats) -> tuple[Floats, Floats]:
    """For gates by hours: that hour's mean over a week, and what explains the outcome's distance from it."""
    table = pd.DataFrame(latest).ffill().fillna(0.0)
    latest, usual = table.to_numpy(), history.ahead(table.rolling(WEEK, min_periods=1).mean().to_numpy())
    gates, same_weekday = np.arange(len(latest))[:, None], -history.days_ahead % WEEK
    earlier = [history.ahead(latest)[(gates - lag).clip(min=0), HOURS] - usual for lag in (0, 1, same_weekday)]
    daily = np.column_stack([np.ones(len(latest)), summaries(latest), history.past_days_off[:, 12]])
    return usual, np.dstack([usual, *earlier, history.coming_days_off, daily[:, None].repeat(len(HOURS), axis=1)])
