"""From a history to a model of stays, using nothing of a session that had not ended but its start."""

from dataclasses import dataclass, fields, replace
from hashlib import blake2b

import numpy as np
import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.fleet.stays import StayForecast
from domain.history import History
from domain.settings import Settings
from domain.timegrid import Flags, Floats, Ints, hours_since, utc_array
from forecast.fleet.stays import departures, needs
from forecast.fleet.stays.learning import Learned, Spells
from forecast.fleet.stays.model import LEAST_POWER_KW, Locale, StayModel

# Habits drift, so a session counts half after this long.
HALF_LIFE_DAYS = 60.0
# A bid and the settlements on both sides of its gate ask for the same fits.
REMEMBERED = 2


@dataclass(frozen=True)
class _Record:
    """The sessions that had begun, in order of plug-in, as far as they had been seen."""

    cars: PlugIns
    hours: Floats
    left: Flags
    taken_kwh: Floats
    full: Flags


@dataclass(frozen=True)
class _Fit:
    model: StayModel
    plug_in: pd.DatetimeIndex
    leaving: Learned
    filling: Learned


_fits: dict[bytes, _Fit] = {}


def fit_stays(settings: Settings, history: History) -> StayModel:
    return _fit(settings, history).model


def held_out_stays(settings: Settings, history: History, cars: PlugIns) -> StayForecast:
    """Forecasts for cars that may be in the history, where each is left out of its own charger's record."""
    fit = _fit(settings, history)
    model, charger = fit.model, fit.model.chargers.get_indexer(cars.charger)
    rows = _rows_of(fit, charger, cars.plug_in)
    found = rows >= 0
    distinct, which = np.unique(rows[found], return_inverse=True)
    leaving, filling = (
        each.hazards.with_own(np.vstack([each.without(distinct).own, each.hazards.own[charger[~found]]]))
        for each in (fit.leaving, fit.filling)
    )
    charger[found], charger[~found] = which, len(distinct) + np.arange((~found).sum())
    return replace(model, leaving=leaving, filling=filling).forecast_as(cars, charger)


def _rows_of(fit: _Fit, charger: Ints, plug_in: pd.DatetimeIndex) -> Ints:
    """Where each session is in the record, or -1."""
    times, wanted = fit.plug_in.as_unit("us").asi8, plug_in.as_unit("us").asi8
    if not len(times):
        return np.full(len(charger), -1)
    first, count = times.searchsorted(wanted).clip(max=len(times) - 1), len(fit.model.chargers)
    # The record is in order of plug-in and then of charger, so these numbers rise.
    numbers = times.searchsorted(times) * count + fit.leaving.spells.keys.charger
    rows = numbers.searchsorted(first * count + charger).clip(max=len(times) - 1)
    return np.where((times[rows] == wanted) & (fit.leaving.spells.keys.charger[rows] == charger), rows, -1)


def _fit(settings: Settings, history: History) -> _Fit:
    locale, record = Locale(settings.fleet_timezone, settings.market.holidays), _record(history)
    codes, names = pd.factorize(record.cars.charger)
    # By name, since the warehouse's categories may come in any order.
    rank, chargers = pd.factorize(names.astype("str"), sort=True)
    charger = rank[codes]
    cars, age_days = record.cars, -hours_since(history.as_of, record.cars.plug_in) / 24
    digest = blake2b(repr((locale, history.as_of, chargers.tolist())).encode())
    seen = [getattr(record, field.name) for field in fields(record)[1:]]
    for values in (charger, age_days, cars.power_kw, cars.battery_kwh, cars.declared_hours, cars.declared_kwh, *seen):
        digest.update(values.tobytes())
    if (fit := _fits.get(digest.digest())) is None:
        stay, need = locale.keys(cars, charger)
        weight = 0.5 ** (age_days / HALF_LIFE_DAYS)
        stay_steps = locale.clock_hours(cars.plug_in, record.hours) / departures.STEP_HOURS
        need_steps = record.taken_kwh / np.fmax(cars.power_kw, LEAST_POWER_KW) / needs.STEP_HOURS
        order = np.lexsort((charger, utc_array(cars.plug_in)))
        leaving, filling = (
            Learned.of(layout, Spells.of(layout, keys, steps, ended, weight)[order], len(chargers))
            for layout, keys, steps, ended in (
                (departures.departure_layout(), stay, stay_steps, record.left),
                (needs.need_layout(), need, need_steps, record.full),
            )
        )
        model = StayModel(locale, chargers, leaving.hazards, filling.hazards)
        fit = _fits[digest.digest()] = _Fit(model, cars.plug_in[order], leaving, filling)
        for old in list(_fits)[:-REMEMBERED]:
            _fits.pop(old, None)
    return fit


def _record(history: History) -> _Record:
    sessions, as_of = history.sessions, history.as_of
    if not (begun := sessions.plug_in < as_of).all():
        sessions = sessions[begun]
    record = _seen(sessions, as_of)
    if history.open is None:
        return record
    waiting = history.open[history.open.plug_in < as_of]
    nothing = np.zeros(len(waiting), bool)
    return _Record(
        PlugIns.concatenate([record.cars, waiting]),
        np.append(record.hours, -hours_since(as_of, waiting.plug_in)),
        np.append(record.left, nothing),
        np.append(record.taken_kwh, nothing),
        np.append(record.full, nothing),
    )


def _seen(sessions: Sessions, as_of: pd.Timestamp) -> _Record:
    left = np.asarray(sessions.plug_out <= as_of)
    hours = np.where(left, sessions.stay_hours, -hours_since(as_of, sessions.plug_in))
    full = left if sessions.cut_short is None else left & ~sessions.cut_short
    return _Record(PlugIns.of(sessions), hours, left, np.where(left, sessions.need_kwh, 0.0), full)
