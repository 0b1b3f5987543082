"""Sessions without a known end, given one, so that the latest days are as whole as the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.fleet.stays import StayForecast
from domain.history import History
from domain.settings import Settings
from domain.timegrid import Floats, hours_since
from forecast.fleet.stays.quantiles import need_hours_at, stay_hours_at

StayForecaster = Callable[[PlugIns], StayForecast]

# Multiples of two unrelated irrational numbers spread over a square more evenly than random points do.
STAY_STRIDE, NEED_STRIDE = 0.7548776662466927, 0.5698402909980532


def seen_at(settings: Settings, history: History, as_of: pd.Timestamp) -> History:
    """The history with only what was known at `as_of`. Under `learned`, a session that had not ended is open."""
    sessions, waiting = history.sessions, history.open
    if (sessions.known_at > as_of).any():
        sessions = sessions.known_by(as_of)
    if waiting is not None and as_of < history.as_of:
        waiting = waiting[(waiting.plug_in <= as_of) | (waiting.plug_in > history.as_of)]
    if settings.fleet.knowledge == "learned" and (going_on := sessions.plug_out > as_of).any():
        waiting = PlugIns.concatenate([PlugIns.of(sessions[going_on]), *([waiting] if waiting else [])])
        sessions = sessions[~going_on]
    return replace(history, as_of=as_of, sessions=sessions, open=waiting or None)


def with_open_sessions(settings: Settings, history: History, forecaster: StayForecaster | None) -> Sessions:
    """The history's sessions, and each open one with a departure and a need from its forecast.

    The cars take evenly spread quantiles, so the fleet as a whole is what the forecasts expect, and a lone car
    gets its medians. Without a forecaster they only mark their arrival, which is enough to check a record.
    """
    if history.open is None:
        return history.sessions
    cars = history.open[np.lexsort((history.open.charger.to_numpy(str), history.open.plug_in.asi8))]
    elapsed = np.maximum(-hours_since(history.as_of, cars.plug_in), 0)
    hours, charging = elapsed, np.zeros(len(cars))
    if forecaster:
        stays = forecaster(cars)
        hours = stay_hours_at(stays, _levels(len(cars), STAY_STRIDE), elapsed)
        charging = need_hours_at(stays, _levels(len(cars), NEED_STRIDE))
    rows = {
        "charger": cars.charger,
        "plug_in": cars.plug_in,
        "plug_out": cars.plug_in + np.ceil(hours * 3600 + 1).astype("timedelta64[s]"),
        "known_at": _known_at(history, cars),
        "energy_kwh": np.minimum(charging, hours) * cars.power_kw,
        "power_kw": cars.power_kw,
        "battery_kwh": cars.battery_kwh,
    }
    guessed = replace(
        Sessions.from_frame(pd.DataFrame(rows), settings.fleet),
        site=cars.site if (cars.site != "").any() else None,
        declared_hours=cars.declared_hours,
        declared_kwh=cars.declared_kwh,
        known_power_kw=cars.power_kw,
        known_battery_kwh=cars.battery_kwh,
    )
    return Sessions.concatenate([history.sessions, guessed])


def _levels(count: int, stride: float) -> Floats:
    return np.asarray(((np.arange(count) * stride % 1).argsort().argsort() + 0.5) / count)


def _known_at(history: History, cars: PlugIns) -> pd.DatetimeIndex:
    """A car is taken to have booked as far ahead as its charger's last session did."""
    past, known_at = history.sessions, cars.plug_in
    if (past.known_at < past.plug_in).any():
        order = past.plug_in.argsort(kind="stable")
        notice = pd.Series((past.plug_in - past.known_at)[order]).groupby(past.charger[order].to_numpy()).last()
        known_at = known_at - notice.reindex(cars.charger, fill_value=pd.Timedelta(0)).to_numpy()
    return known_at.where(known_at < history.as_of, history.as_of)
