"""A small regression for each hour on the prices before it. Unlike the other models, its scale does not forget."""

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.days import Flags
from forecast.prices.hourly import HOURS, HourlyHistory, two_days
from forecast.statistics import filled_forward, known_median

WEEK = 7
# The penalty on each squared coefficient, in days. It matters only while the history is short.
RIDGE = 1.0
# The median absolute deviation times this is the standard deviation of a normal distribution.
WIDTH_IN_DEVIATIONS = 1.48
# A series that mostly repeats one value has no median deviation, so it gets this share of its gate's own width.
LEAST_WIDTH_SHARE = 0.5
# Scaled forecasts are cut off here, about 11,000 widths out, so that sinh cannot overflow.
LARGEST_SCALED = 10.0
# Past forecasts only size the spread, so this many successive gates share a fit. The last gate has its own.
GATES_PER_FIT = 28
# With fewer days to learn from, it makes no forecast.
LEAST_DAYS = 21


def autoregression(history: HourlyHistory, count: int) -> Floats:
    """At each of the last `count` gates: the prices of 48 hours by a fit to what was known then, or NaN."""
    seen = history.known.any(axis=1)
    ready = seen.cumsum() > WEEK
    known = ~np.isnan(two_days(history.prices)) & (seen & ready)[:, None]
    gates = np.arange(len(known))
    prices, wanted = np.full(known.shape, np.nan), gates[-count:][ready[-count:]]
    for run in np.split(wanted, np.flatnonzero((gates[-1] - wanted[1:]) % GATES_PER_FIT == 0) + 1):
        if len(run):
            learnt = known & (gates[:, None] + history.days_ahead <= run[0])
            prices[run] = np.where(learnt.sum(axis=0) >= LEAST_DAYS, _by_one_fit(history, learnt, run), np.nan)
    return prices[-count:]


def _by_one_fit(history: HourlyHistory, learnt: Flags, gates: Ints) -> Floats:
    """The forecasts at successive gates, on the asinh scale of the first and by a fit to the `learnt` outcomes."""
    past = history.recent[: gates[0] + 1].ravel()
    centre = known_median(past)
    least_width = LEAST_WIDTH_SHARE * history.scale.width[gates[0], 0]
    width = max(WIDTH_IN_DEVIATIONS * known_median(np.abs(past - centre)), least_width)
    latest, outcomes = (np.arcsinh((prices - centre) / width) for prices in (history.recent, two_days(history.prices)))
    usual, regressors = _regressors(history, latest)
    # Variables by hours by gates, so that each hour's sums are one matrix product. The last variable is the target.
    table = np.array(np.broadcast_arrays(*(each.T for each in (*regressors, np.nan_to_num(outcomes - usual)))))
    rows = (table[..., : gates[0]] * learnt[: gates[0]].T).swapaxes(0, 1)
    sums = rows @ rows.swapaxes(1, 2)
    coefficients = np.linalg.solve(sums[:, :-1, :-1] + RIDGE * np.eye(len(regressors)), sums[:, :-1, -1:])[..., 0]
    scaled = usual[gates] + np.vecdot(table[:-1, :, gates].T, coefficients)
    return np.asarray(centre + width * np.sinh(scaled.clip(-LARGEST_SCALED, LARGEST_SCALED)))


def _regressors(history: HourlyHistory, latest: Floats) -> tuple[Floats, list[Floats]]:
    """For gates by hours: that hour's mean over a week, and what explains the outcome's distance from it."""
    latest, gates = np.nan_to_num(filled_forward(latest)), np.arange(len(latest))[:, None]
    totals = np.pad(latest.cumsum(axis=0), ((WEEK, 0), (0, 0)))
    usual = history.ahead((totals[WEEK:] - totals[:-WEEK]) / np.minimum(gates + 1, WEEK))
    by_hour, same_weekday = history.ahead(latest), -history.days_ahead % WEEK
    earlier = [by_hour[(gates - lag).clip(min=0), HOURS] - usual for lag in (0, 1, same_weekday)]
    summaries = latest[:, -1], latest.mean(axis=1), latest.min(axis=1), latest.max(axis=1)
    daily = np.column_stack([np.ones(len(latest)), *summaries, history.past_days_off[:, 12]])
    return usual, [usual, *earlier, *history.coming_days_off.transpose(2, 0, 1), *daily.T[..., None]]
