"""A car's power and battery size as an operator knows them at plug-in: stated, or shown by ended sessions."""

import numpy as np
import pandas as pd

from domain.timegrid import Floats, Ints


def known_rating(stated: Floats, stated_before: Floats, shown_before: Floats, least: float) -> Floats:
    """The session's own statement, or else the most that its charger's sessions have stated or shown.

    What a session shows is only a lower bound, so `least` applies until one has stated a value.
    """
    inferred = np.fmax(shown_before, np.where(np.isnan(stated_before), least, stated_before))
    return np.where(np.isnan(stated), inferred, stated)


class EndedBefore:
    """Finds, for each session, the sessions of its charger that had ended when it plugged in."""

    def __init__(self, charger: Ints, plug_in: np.ndarray, plug_out: np.ndarray) -> None:
        # One whole number per event, charger first, since sorting on two columns is several times slower.
        arrivals, base = np.sort(plug_in), charger.astype(np.int64) * (len(charger) + 1)
        ends, starts = base + np.searchsorted(arrivals, plug_out), base + np.searchsorted(arrivals, plug_in)
        self._order, by_start = np.argsort(ends, kind="stable"), np.argsort(starts, kind="stable")
        self._charger = charger[self._order]
        self._latest = np.empty(len(charger), np.int64)
        self._latest[by_start] = np.searchsorted(ends[self._order], starts[by_start], side="right") - 1
        self._any = (self._latest >= 0) & (self._charger[self._latest] == charger)

    def maximum(self, values: Floats) -> Floats:
        """The most of `values` among them. NaN where none has a value."""
        if np.isnan(values).all():
            return values
        ordered = pd.Series(np.nan_to_num(values[self._order], nan=-np.inf))
        most = ordered.groupby(self._charger, sort=False).cummax().to_numpy()[self._latest]
        return np.where(self._any & np.isfinite(most), most, np.nan)
