"""Mending a history whose earlier part would mislead the models. Tables are days by intervals or by hours."""

import numpy as np

from domain.timegrid import Floats
from forecast.days import AMPLE_DAYS
from forecast.statistics import known_mean

# A step needs the least of these days on each side, and is measured on the most.
LEAST_STEP_DAYS, STEP_DAYS = 3, 14
# It is this many times larger than any of those days' departure from its own side. Weather makes no such step.
STEP_SIZE = 3.0
# The largest jumps from one day to the next that are tried as steps.
TRIED_JUMPS = 3
# This many equal days in a row were an administered price.
FIXED_DAYS = 7
# A gap of up to this many hours is bridged by a straight line.
BRIDGED_HOURS = 2


def repeated_day(values: Floats) -> Floats | None:
    """The one daily pattern of a tariff or a constant, if the last four weeks show no other."""
    recent = values[~np.isnan(values).all(axis=1)][-AMPLE_DAYS:]
    highest, lowest = np.fmax.reduce(recent), np.fmin.reduce(recent)
    return highest if np.allclose(highest, lowest, rtol=1e-9, atol=1e-9) else None


def since_it_moves(values: Floats) -> Floats:
    """Without the days of a fixed price, if it has moved on every day since: they say nothing about a market."""
    days = np.flatnonzero(~np.isnan(values).all(axis=1))
    repeats = np.asarray(~(np.abs(np.diff(values[days], axis=0)) > 1e-9).any(axis=1))
    last = len(repeats) - int(repeats[::-1].argmax())
    if last < FIXED_DAYS - 1 or not repeats[last - FIXED_DAYS + 1 : last].all() or len(days) - last <= LEAST_STEP_DAYS:
        return values
    return np.where(np.arange(len(values))[:, None] > days[last], values, np.nan)


def without_steps(values: Floats, first: int) -> Floats:
    """The days before a lasting step, such as a new levy, moved to the level after it. It is sought from `first`."""
    days = first + np.flatnonzero(~np.isnan(values[first:]).all(axis=1))
    jumps = np.nan_to_num(_sizes(np.diff(values[days], axis=0)))
    for at in np.argsort(-jumps, kind="stable")[:TRIED_JUMPS] + 1:
        before, after = values[days[:at][-STEP_DAYS:]], values[days[at:][:STEP_DAYS]]
        if min(len(before), len(after)) >= LEAST_STEP_DAYS:
            values = np.vstack([_stepped(values[: days[at]], before, after), values[days[at] :]])
    return values


def bridged(hourly: Floats) -> Floats:
    """With straight lines through short gaps, and through the hours that have no price on any day."""
    flat, hours = hourly.ravel(), np.arange(hourly.size)
    known = np.flatnonzero(~np.isnan(flat))
    following = np.searchsorted(known, hours).clip(1, len(known) - 1)
    never = np.isnan(hourly).all(axis=0)
    short = known[following] - known[following - 1] <= BRIDGED_HOURS + never.sum() + 1
    line = np.interp(hours, known, flat[known], left=np.nan, right=np.nan)
    return np.where(short, line, flat).reshape(hourly.shape)


def _stepped(values: Floats, before: Floats, after: Floats) -> Floats:
    """`values` at the level of the days `after`, and as lively, if those are a step from the days `before`."""
    old, new = known_mean(before, 0), known_mean(after, 0)
    old_noise, new_noise, step = _sizes(before - old), _sizes(after - new), new - old
    if not _sizes(step[None])[0] > STEP_SIZE * max(old_noise.max(), new_noise.max()) + 1e-9:
        return values
    old_variance, new_variance = (noise @ noise / (len(noise) - 1) for noise in (old_noise, new_noise))
    # As far as noise could account for an interval's own step, it takes the whole day's.
    common, chance = np.nanmean(step), old_variance / len(before) + new_variance / len(after)
    own = np.nan_to_num(step - common)
    stretch = np.sqrt(np.maximum(new_variance / old_variance, 1)) if old_variance > 1e-12 else 1.0
    moved = values + common + own * max(1 - chance / (own.var() + 1e-18), 0)
    return np.asarray(moved + (stretch - 1) * np.nan_to_num(values - old))


def _sizes(days: Floats) -> Floats:
    """Each day's root mean square."""
    return np.sqrt(known_mean(days**2, 1))
