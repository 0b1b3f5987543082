"""The band of charge in which vehicles end one day and begin the next (Faria 2019, (3.29))."""

import numpy as np
import pandas as pd

from domain.fleet.sessions import Sessions
from domain.problem import Problem
from domain.settings import Settings
from domain.timegrid import Floats, Ints


def end_band_kwh(sessions: Sessions, group: Ints, problem: Problem) -> tuple[Floats, Floats] | None:
    """Each group's least and most energy as the day ends, if there is a band."""
    if not problem.settings.chance.end_band:
        return None
    least, most = _band_kwh(sessions, problem.grid.end, problem.settings)
    return np.bincount(group, least).astype(float), np.bincount(group, most).astype(float)


def carried_in_kwh(sessions: Sessions, start_share: float, problem: Problem) -> Floats:
    """Energy as the day begins: a share of the way from least to most, and within the band that yesterday ended in."""
    least, most = sessions.energy_range_kwh(problem.grid.start)
    charged_kwh = least + start_share * (most - least)
    if not problem.settings.chance.end_band:
        return charged_kwh
    return np.clip(charged_kwh, *_band_kwh(sessions, problem.grid.start, problem.settings))


def _band_kwh(sessions: Sessions, instant: pd.Timestamp, settings: Settings) -> tuple[Floats, Floats]:
    """The band for each vehicle that is plugged in at `instant`, as far as its charger and its target allow."""
    assert settings.chance.end_band
    least, most = sessions.energy_range_kwh(instant)
    plugged = (sessions.plug_in < instant) & (sessions.plug_out > instant)
    low, high = (
        np.clip((share * sessions.battery_kwh - sessions.arrival_kwh) / settings.fleet.charge_efficiency, least, most)
        for share in settings.chance.end_band
    )
    return np.where(plugged, low, least), np.where(plugged, high, most)
