"""An hourly series as it looked at each past gate, so that forecasts can be replayed without look-ahead.

There is a gate for each day of the history and one for the delivery day. A forecast covers 48 hours by wall clock:
its own day and the next.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.days import Calendar, Flags
from forecast.prices.scale import Scale
from forecast.statistics import fading_weights, known_mean, known_median, rolling_median

HOURS = np.arange(48)
# The usual day is a fading mean of each hour.
USUAL_HALF_LIFE_DAYS = 28.0
# A spike lies this many typical deviations from its hour's median over these days.
SPIKE_SIZE = 6.0
SPIKE_REFERENCE_DAYS = 14
# With fewer days a median cannot outvote a spike.
LEAST_REFERENCE_DAYS = 3
# The typical deviation is the median over these days. The margin, in scaled prices, spares a nearly constant series.
TYPICAL_DAYS, SPIKE_MARGIN = 28, 0.05
# The share of a clock change by which each hour of the local day stays with the sun, at most.
SUNLIT = np.interp(np.arange(24), [8, 10, 21, 24], [0, 1, 1, 0])
# How much of that most is expected, until the days since the change show otherwise.
USUAL_SUN_SHARE = 0.85
# The weight of that expectation, per unit of variance that the move leaves unexplained.
SUN_DOUBT = 10.0
# The days compared on each side of a change: whole weeks, so that weekdays cancel.
SUN_REFERENCE_DAYS = 14


@dataclass(frozen=True)
class HourlyHistory:
    prices: Floats
    """Days by hours, NaN where missing, up to the day before delivery."""
    calendar: Calendar

    def since(self, day: int) -> Self:
        """Without the days before that one."""
        return type(self)(self.prices[day:], Calendar(self.calendar.days_off[day:], self.calendar.clock_hours[day:]))

    @cached_property
    def unknown_hours(self) -> int:
        """From the last known value to the delivery day. Past forecasts are made with the same handicap."""
        return int(np.isnan(self.prices.ravel()[::-1]).argmin())

    @cached_property
    def days_ahead(self) -> Ints:
        """For each forecast hour, the days since that hour was last known."""
        return (HOURS + self.unknown_hours) // 24 + 1

    @cached_property
    def scale(self) -> Scale:
        return Scale.fitted(self.by_gate(self.prices))

    def by_gate(self, values: Floats) -> Floats:
        """Recut days by hours, so that row d holds the last 24 hours known when day d was bid for."""
        rest = values.shape[2:]
        padded = np.concatenate([np.full((24 + self.unknown_hours, *rest), np.nan), values.reshape(-1, *rest)])
        return padded[: (len(self.prices) + 1) * 24].reshape(-1, 24, *rest)

    def ahead(self, by_gate: Floats) -> Floats:
        """For each forecast hour, the column of the same time of day."""
        return by_gate[:, (HOURS + self.unknown_hours) % 24]

    @cached_property
    def past_days_off(self) -> Floats:
        """Gates by the last 24 hours by indicators."""
        return np.nan_to_num(self.by_gate(self.calendar.days_off[:, None].repeat(24, axis=1)))

    @cached_property
    def coming_days_off(self) -> Floats:
        """Gates by forecast hours by indicators."""
        return np.stack([self.calendar.days_off[:-1], self.calendar.days_off[1:]], axis=1).repeat(24, axis=1)

    @cached_property
    def recent(self) -> Floats:
        """At each gate, the last 24 hours. A move of the whole day stands, but one of a few hours is cut short."""
        prices = self.by_gate(self.prices)
        usual = rolling_median(prices, SPIKE_REFERENCE_DAYS, LEAST_REFERENCE_DAYS)
        values, usual = self.scale.apply(prices), self.scale.apply(usual)
        usual = usual + known_median(values - usual)[:, None]
        typical = rolling_median(known_mean(np.abs(values - usual), 1), TYPICAL_DAYS, 1)
        limit = SPIKE_SIZE * typical[:, None] + SPIKE_MARGIN
        cut = self.scale.undo(np.clip(values, usual - limit, usual + limit))
        return np.where(np.abs(values - usual) > limit, cut, prices)

    @cached_property
    def known(self) -> Flags:
        """Which hours of `recent` have a value."""
        return ~np.isnan(self.recent)

    @cached_property
    def views(self) -> Floats:
        """Gates by rows of `recent` by hours: the past on each gate's scale and clock. Later rows are NaN."""
        gates = len(self.recent)
        views = np.full((gates, gates, 24), np.nan)
        for gate, view in enumerate(views.reshape(gates, -1)):
            view[: 24 * (gate + 1)] = self.scale.at(gate).apply(self.recent[: gate + 1].ravel())
        clock = self.by_gate(self.calendar.clock_hours[:, None].repeat(24, axis=1))[:, 12]
        change = np.nan_to_num(np.diff(clock, prepend=np.nan)).round().astype(int)
        for row in np.flatnonzero(change).tolist():
            _follow_the_sun(views[row:], row, change[row], np.roll(SUNLIT, self.unknown_hours))
        return views

    @cached_property
    def usual(self) -> Floats:
        """At each gate, the fading mean of each hour of its view. An hour without any value takes the others' mean."""
        weights = fading_weights(len(self.recent), 0.5 ** (1 / USUAL_HALF_LIFE_DAYS))
        sums, counts = (weights[:, None] @ np.where(np.isnan(self.views), 0.0, self.views))[:, 0], weights @ self.known
        means = sums / np.where(counts > 0, counts, np.nan)
        return np.where(np.isnan(means), known_mean(means, 1)[:, None], means)

    @cached_property
    def latest(self) -> Floats:
        """At each gate, the last 24 hours on its scale, or the usual ones where they are missing."""
        return np.where(self.known, self.scale.apply(self.recent), self.usual)


def once_known(values: Floats, days_ahead: Ints) -> Floats:
    """Gates by 48 hours, moved from the gate that forecast each hour to the first that knew its outcome."""
    source = np.arange(len(values))[:, None] - days_ahead
    moved = values[source.clip(min=0), HOURS]
    moved[source < 0] = np.nan
    return moved


def two_days(values: Floats) -> Floats:
    """For each gate, the values of its delivery day and the next, NaN where they lie in the future."""
    padded = np.pad(values, ((0, 2), (0, 0)), constant_values=np.nan)
    return np.hstack([padded[:-1], padded[1:]])


def _follow_the_sun(views: Floats, row: int, hours: int, sunlit: Floats) -> None:
    """Move the days before a clock change, in place: the solar trough and the evening peak ignore the clock.

    How far is estimated from the days since the change. The noisier they are, the more the usual share counts.
    """
    moves = np.nan_to_num(sunlit * (np.roll(views[:, :row], hours, axis=2) - views[:, :row]))
    before = slice(max(row - SUN_REFERENCE_DAYS, 0), row)
    expected = moves[:, before].mean(axis=1)
    seen = known_mean(views[:, row : row + SUN_REFERENCE_DAYS], 1) - known_mean(views[:, before], 1)
    seen = np.nan_to_num(seen - known_mean(seen, 1)[:, None])
    agreement, size = (expected * seen).sum(axis=1), (expected**2).sum(axis=1) + 1e-12
    doubt = SUN_DOUBT * (seen - expected * (agreement / size)[:, None]).var(axis=1)
    share = (agreement + doubt * USUAL_SUN_SHARE) / (size + doubt)
    views[:, :row] += share.clip(0, 1)[:, None, None] * moves
