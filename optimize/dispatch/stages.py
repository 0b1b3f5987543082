"""Sessions as dispatch sees them: whole, or split into a fast and a slow stage by `fleet.taper`."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from domain.fleet.sessions import Sessions
from domain.timegrid import Floats, Ints
from optimize.dispatch.vehicles import Vehicles


@dataclass(frozen=True)
class Stages:
    sessions: Sessions
    owner: Ints
    """The whole session that each stage belongs to."""
    owners: int

    @classmethod
    def of(cls, sessions: Sessions, taper: bool) -> Self:
        stages, owner = sessions.with_slow_finish() if taper else (sessions, np.arange(len(sessions)))
        return cls(stages, owner, len(sessions))

    def split(self, charged_kwh: Floats, now: pd.Timestamp) -> Floats:
        """Each session's energy so far, by stage: the slow stage has whatever the fast one could not hold."""
        first = np.zeros(len(self.owner), bool)
        first[np.unique(self.owner, return_index=True)[1]] = True
        held_kwh = np.where(self.sessions.plug_out <= now, self.sessions.target_kwh, self.sessions.room_kwh)
        fast_kwh = np.where(first, np.minimum(charged_kwh[self.owner], held_kwh), 0.0)
        rest_kwh = (charged_kwh - self.joined(fast_kwh))[self.owner]
        return np.where(first, fast_kwh, np.minimum(rest_kwh, self.sessions.room_kwh))

    def joined(self, values: Floats) -> Floats:
        """Sums by whole session."""
        return np.bincount(self.owner, values, self.owners).astype(float)

    def limits(self, vehicles: Vehicles, limit_kw: Floats, min_kw: Floats | float) -> tuple[Ints, Floats]:
        """The sessions that the vehicles are stages of, and one set point for each, over both of its stages.

        `min_kw` is one minimum, or one for each of those sessions.
        """
        rows, owner = np.unique(self.owner[vehicles.rows], return_inverse=True)
        mean_kw, share = (np.bincount(owner, each * vehicles.connected_share, len(rows)) for each in (limit_kw, 1.0))
        joined_kw = mean_kw / np.maximum(share, 1e-12)
        return rows, np.where(joined_kw > 0, np.maximum(joined_kw, min_kw), joined_kw)
