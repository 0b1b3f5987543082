"""How long each price lasts, where a file misstates that or gives it in two ways."""

import pandas as pd

from domain.market.series import ENERGY
from domain.settings.root import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import keys

MINUTE = pd.Timedelta(minutes=1)
USUAL_STEPS = (5 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR)


def stated_steps(table: Table, column: str) -> pd.Series:
    """Lengths that are written as PT15M or PT1H."""
    codes = {f"pt{step // MINUTE}m": step for step in USUAL_STEPS} | {"pt1h": HOUR}
    step = keys(table.text(column)).map(codes).astype("timedelta64[us]")
    table.reject_cells(step.isna(), column, "is not PT5M, PT15M, PT30M or PT60M")
    return step


def steps_shown(table: Table, starts: pd.Series, stated: pd.Timedelta, zone: str) -> pd.Series:
    """Each row's length: `stated` by the header, unless its day's stamps keep another step.

    Markets change their step at midnight. Missing rows and a stray stamp change nothing.
    """
    stamps = starts.dropna().drop_duplicates().sort_values()
    days = starts.dt.tz_convert(zone).dt.tz_localize(None).dt.normalize()
    by_day = pd.Series(
        {day: _step_of_day(each, stated) for day, each in stamps.groupby(days[stamps.index])}, dtype="timedelta64[us]"
    )
    # A range often closes with one stamp of the next day.
    step = pd.Series(by_day.ffill().bfill().reindex(days).to_numpy(), starts.index).fillna(stated)
    if table.settings.price_minutes:
        return step.where(step == stated, table.settings.price_minutes * MINUTE)
    for shown in step[step != stated].unique():
        table.warn(
            f"The header implies prices of {stated // MINUTE} minutes, but stamps are {shown // MINUTE} minutes apart, "
            "and were read so. ingest.price_minutes overrides that."
        )
    return step


def _step_of_day(stamps: pd.Series, stated: pd.Timedelta) -> pd.Timedelta | None:
    gaps = stamps.diff().dropna()
    if gaps.empty:
        return None
    counts = {step: int((gaps == step).sum()) for step in USUAL_STEPS}
    shown = max(counts, key=lambda step: (counts[step], step == stated))
    if shown > stated:  # which rows that are missing could feign
        return HOUR if counts[HOUR] > 1 and (stamps == stamps.dt.floor(HOUR)).all() else stated
    return shown if counts[shown] > (gaps >= stated).sum() / 2 else stated


def one_resolution(table: Table, rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """`series_rows`, without those that repeat an hour at another resolution.

    Day-ahead prices are kept at the market's step of that day, and others at their finest.
    """
    length = rows["interval_end"] - rows["interval_start"]
    minutes = (length / MINUTE).where(rows["value"].notna() & length.isin(USUAL_STEPS)).to_numpy()
    hours = pd.DataFrame({"series": rows["series"].array, "start": rows["interval_start"].array, "minutes": minutes})
    hour = [hours["series"], hours["start"].dt.floor("h")]
    lengths = hours["minutes"].groupby(hour)
    twice = (lengths.transform("nunique") > 1) & (lengths.transform("sum") > 60) & hours["minutes"].notna()
    if not twice.any():
        return rows
    wanted = lengths.transform("min")
    traded = twice & (hours["series"] == ENERGY)
    codes, days = pd.factorize(settings.market.delivery_days(hours["start"][traded]))
    wanted[traded] = pd.Series([settings.market.on(day).energy_minutes for day in days.date], dtype=float).array[codes]
    kept = ~twice | (hours["minutes"] == wanted)
    if (undecided := twice & ~(twice & kept).groupby(hour).transform("any").fillna(False).astype(bool)).any():
        given = " and ".join(f"{each:.0f}" for each in sorted(hours["minutes"][undecided].unique()))
        raise table.refusal(
            f"it prices the same hours by {given} minutes. Set market.energy_minutes to the one that you trade."
        )
    table.warn(
        "Some hours are priced at two resolutions. Day-ahead prices were read at market.energy_minutes, "
        "and others at the finer one."
    )
    return rows[kept.to_numpy()]
