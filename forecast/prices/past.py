"""Each gate's view of the past, as it was or as if every day had been a working day."""

from dataclasses import dataclass

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.prices.hourly import HourlyHistory
from forecast.statistics import fading_weights, known_mean


@dataclass(frozen=True)
class Past:
    """`history.views` less `effects`. That table is large and only its sums are needed, so it is never built."""

    history: HourlyHistory
    effects: Floats
    """Gates by kinds of day off by hours, as each gate estimated them."""

    @classmethod
    def as_it_was(cls, history: HourlyHistory) -> "Past":
        return cls(history, np.zeros((len(history.recent), 2, 24)))

    def seen(self, gates: Ints, rows: Ints) -> Floats:
        """For each pair: the 24 hours of that row, as that gate saw them."""
        return self.history.views[gates, rows] - self._effect(self.history.past_days_off[rows], gates)

    def latest(self, otherwise: Floats) -> Floats:
        """Each gate's last 24 hours."""
        gates = np.arange(len(self.effects))
        return np.where(self.history.known, self.seen(gates, gates), otherwise)

    def sums(self, weights: Floats) -> tuple[Floats, Floats]:
        """Given gates by rows: each gate's weighted sum of each hour's known values, and of their weights."""
        history = self.history
        days_off = np.tensordot(weights, history.past_days_off * history.known[..., None], 1)
        totals = (weights[:, None] @ history.views_or_zero)[:, 0]
        return totals - self._effect(days_off, slice(None)), weights @ history.known

    def usual(self, half_life_days: float) -> Floats:
        """At each gate, the fading mean of each hour. An hour that has never had a value takes the others' mean."""
        sums, counts = self.sums(fading_weights(len(self.effects), 0.5 ** (1 / half_life_days)))
        means = sums / np.where(counts > 0, counts, np.nan)
        return np.where(np.isnan(means), known_mean(means, 1)[:, None], means)

    def _effect(self, days_off: Floats, gates: Ints | slice) -> Floats:
        return np.asarray(np.einsum("ghk,gkh->gh", days_off, self.effects[gates]))
