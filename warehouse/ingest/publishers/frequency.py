"""Grid frequency, turned into the activation of each service that responds to it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from domain.market.rules import MarketRules
from domain.market.series import ACTIVATION, RESERVE_SYMMETRIC, SIDES, UP, serves
from domain.settings.root import Settings
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.services import default_service, series_of

NOMINAL_HZ = 50.0
FCR_N_HZ = (0.0, 0.1)
PLAUSIBLE_HZ = (47.0, 53.0)  # beyond these a grid has collapsed, or the meter has
BIAS_HZ = 0.005  # worth 5% of the award, in one direction all the time
LEAST_COVER = 0.5
COARSE_SECONDS = 60

UTC_TIME = ("time_utc", "timestamp_utc", "datetime_utc", "dtm")
TIME = (*UTC_TIME, "time", "timestamp", "datetime", "measurement_time", "start_time")
HERTZ = ("frequency", "frequency_hz", "grid_frequency", "freq", "freq_hz", "f", "f_hz", "hz", "value")


class Response(NamedTuple):
    sign: int
    """1 where it answers a low frequency, by consuming less."""
    starts_hz: float
    full_hz: float


def _activation(table: Table, settings: Settings) -> pd.DataFrame:
    """Each interval's mean of each response, which is linear between the service's two `activation_hz`."""
    hertz = _hertz(table)
    rules = settings.market
    responses = _responses(rules)
    if not responses:
        raise table.refusal(
            f"grid frequency gives the activation of services with activation_hz, and the market {rules.name} has none."
        )
    if (default := default_service(rules)) and default not in rules.catalogue and ACTIVATION[UP] in responses:
        table.warn(f"The rules have no services.{default}.activation_hz, so it is taken to respond as FCR-N does.")
    samples = pd.DataFrame({"time": _times(table, settings), "hertz": hertz}).dropna().sort_values("time")
    stamp, times = pd.factorize(samples["time"])
    if len(times) < 2:
        raise table.refusal("it has readings of frequency at fewer than two times.")
    to_next = (times[1:] - times[:-1]).total_seconds().to_numpy()
    spacing = float(np.median(to_next))
    # A reading holds until the next, but not across a gap. Those whose stamps were cut to the same minute share it.
    held = np.append(np.where(to_next < 2 * spacing, to_next, spacing), spacing)
    samples["seconds"] = (held / np.bincount(stamp))[stamp]
    _warn_of_faults(table, float(np.average(samples["hertz"], weights=samples["seconds"])), spacing)
    step = pd.Timedelta(seconds=max(rules.dispatch_minutes * 60, round(spacing)))
    return _interval_means(table, samples, step, responses)


def _responses(rules: MarketRules) -> dict[str, Response]:
    """By series. A symmetric default service that the rules do not list responds as FCR-N does."""
    default = default_service(rules)
    usual = FCR_N_HZ if RESERVE_SYMMETRIC in rules.reserves and default not in rules.catalogue else None
    responses = {}
    for name in dict.fromkeys((default, *rules.catalogue)):
        service = rules.service(name)
        band = service.activation_hz or (usual if name == default else None)
        products = rules.reserves if name == default else service.reserves
        for side in (side for side in SIDES if any(serves(product, side) for product in products)):
            if band:
                responses[series_of(rules, name, ACTIVATION[side])] = Response(1 if side == UP else -1, *band)
    return responses


def _hertz(table: Table) -> pd.Series:
    # 49.951 and 49,951 are never thousands here.
    mark = "comma" if table.text(HERTZ).str.contains(",", regex=False).any() else "point"
    hertz = replace(table, settings=table.settings.model_copy(update={"decimal": mark})).numbers(HERTZ)
    readings = hertz[hertz.notna() & (hertz != 0)]
    if len(readings) and ((readings - NOMINAL_HZ).abs() < 1).mean() < 0.8:
        raise table.refusal(
            f"its columns are those of a grid-frequency record, but its values, around {readings.median():g}, are not "
            "near 50 Hz. Prices need the columns interval_start, interval_end, series and value."
        )
    implausible = hertz.notna() & ~hertz.between(*PLAUSIBLE_HZ)
    table.reject(implausible, f"the frequency is outside {PLAUSIBLE_HZ[0]:g} to {PLAUSIBLE_HZ[1]:g} Hz")
    return hertz.mask(implausible)


def _times(table: Table, settings: Settings) -> pd.Series:
    if table.has(UTC_TIME):
        return table.instants(UTC_TIME, "UTC")
    stamps = table.stamps(TIME)
    if np.isnan(stamps.offset_seconds).all() and not settings.fleet.timezone:
        table.warn(
            f"The times have no offset and were read as {settings.fleet_timezone}. "
            "If the record keeps another clock, load it with --set fleet.timezone=ZONE."
        )
    return table.in_utc(stamps, settings.fleet_timezone)


def _warn_of_faults(table: Table, mean_hz: float, spacing_seconds: float) -> None:
    if abs(mean_hz - NOMINAL_HZ) > BIAS_HZ:
        table.warn(
            f"The mean frequency is {mean_hz:.3f} Hz, not 50 Hz, so activation leans "
            f"{'up' if mean_hz < NOMINAL_HZ else 'down'}ward. Over days, that points to a meter's offset."
        )
    if spacing_seconds > COARSE_SECONDS:
        table.warn(f"Readings are {spacing_seconds:g} s apart. If they are means, they understate activation.")


def _interval_means(
    table: Table, samples: pd.DataFrame, step: pd.Timedelta, responses: dict[str, Response]
) -> pd.DataFrame:
    start, seconds = samples["time"].dt.floor(step), samples["seconds"]
    covered = seconds.groupby(start).transform("sum")
    thin = covered < LEAST_COVER * step.total_seconds()
    table.reject(thin.reindex(table.index, fill_value=False), "readings cover under half of this interval")
    first = ~start.duplicated() & ~thin
    table.findings.summarised = int((~thin & ~first).sum())
    rows = []
    for series, (sign, starts_hz, full_hz) in responses.items():
        share = (sign * (NOMINAL_HZ - samples["hertz"]) - starts_hz) / (full_hz - starts_hz)
        mean = (share.clip(0, 1) * seconds).groupby(start).transform("sum") / covered
        rows.append(series_rows(series, start[first], step, mean[first].round(9).abs()))
    return pd.concat(rows)


LAYOUTS = (Layout("grid frequency", (TIME, HERTZ), _activation),)
