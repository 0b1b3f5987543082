"""A session's energy: as stated, or from the meter's readings where those know better."""

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from warehouse.ingest.chargers.cells import accepted, amount, aside, first_line
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.units import KILO_PER, kilo_scale
from warehouse.ingest.formats.table import Table

_ENOUGH_TO_JUDGE_UNIT = 3
# Two counts of one session's energy differ by rounding, and by the error of a class A meter.
_ROUNDING_KWH = 0.1
_METER_ERROR = 0.02
# Few cars take more. Beyond it, a repaired reading more likely spans sessions that the file leaves out.
_LARGE_BATTERY_KWH = 100
# A typical session between this and `ingest.max_session_kwh` could be a lorry's kWh or a top-up's Wh.
_SURELY_KWH = 200


def energy_header(table: Table, export: Export) -> str:
    return table.header(export.energy_kwh if table.has(export.energy_kwh) else export.meter_end)


def read_energy(table: Table, export: Export) -> dict[str, pd.Series]:
    """`energy_kwh` as stated, and `meter_start` and `meter_end` in kWh if the export has both."""
    scale, most = _energy_scale(table, export), table.settings.max_session_kwh
    readings = _readings(table, export)
    if not readings:
        return {"energy_kwh": amount(table, export.energy_kwh, most, "ingest.max_session_kwh", scale)}
    stated = amount(aside(table), export.energy_kwh, most, "ingest.max_session_kwh", scale)
    start, end = readings
    scale = _meter_scale(table, export, (end - start).where(end > start), stated)
    return {"energy_kwh": stated, "meter_start": start * scale, "meter_end": end * scale}


def by_the_meter(table: Table, export: Export, rows: pd.DataFrame) -> pd.Series:
    """The energy of each row. Sound readings overrule the stated energy, and others are repaired or reject the row."""
    most = table.settings.max_session_kwh
    rows = rows[pd.Series(accepted(table), table.index)[rows.index]].sort_values(["charger", "plug_in"], kind="stable")
    start, end, stated = rows["meter_start"], rows["meter_end"], rows["energy_kwh"]
    closed = rows["plug_out"].notna()
    measured = (end - start).round(6)
    broken, repaired = _breaks(rows)
    coarse = (start.dropna() % 1 == 0).all() and (end.dropna() % 1 == 0).all()
    differs = (measured - stated).abs() > np.maximum(1.0 if coarse else _ROUNDING_KWH, _METER_ERROR * stated)
    usable = stated.between(0, most, inclusive="right")
    # An energy that equals a broken difference was worked out from it.
    trusted = usable & np.where(
        broken, differs & ~(stated > repaired + _ROUNDING_KWH), ~differs | ~measured.between(0, most, inclusive="right")
    )
    energy = stated.where(trusted | (measured.isna() & ~broken), repaired.where(broken, measured)).where(
        closed | ~broken
    )
    for changed, what in (
        (
            closed & ~trusted & ~broken & differs,
            f"{energy_header(table, export)} contradicts the meter's readings, which were used",
        ),
        (
            closed & ~trusted & broken & repaired.notna(),
            "A reading broke the meter's sequence and was taken from the session next to it",
        ),
    ):
        if changed.any():
            table.warn(
                f"{what}, in {changed.sum():,} of the sessions. The first is on line {first_line(table, changed)}."
            )
    table.reject(closed & broken & energy.isna(), "a reading breaks the meter's sequence, and no other row repairs it")
    table.reject(closed & (energy < 0), "the energy is negative")
    table.reject(closed & (energy > most), f"the energy is over the limit of {most:g} (ingest.max_session_kwh)")
    return energy.where(energy.between(0, most))


def _breaks(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Of rows in order, those with a reading out of sequence, and their energy by the neighbour's reading if it fits.

    A meter that begins anew with each session, or that was replaced, breaks no sequence.
    """
    meter = pd.Series(pd.factorize(rows["charger"])[0], rows.index)
    start, end = rows["meter_start"], rows["meter_end"]
    times = rows[["plug_in", "plug_out", "meter_start", "meter_end"]].groupby(meter)
    before, after = times.shift(1), times.shift(-1)
    last_end = before["meter_end"].where((before["plug_out"] <= rows["plug_in"]) & (before["meter_end"] > 0))
    next_start = after["meter_start"].where(after["plug_in"] >= rows["plug_out"])
    goes_on = (start >= last_end - _ROUNDING_KWH).astype(float).where(last_end.notna() & (start > 0))
    runs = goes_on.groupby(meter).transform("mean") >= 0.5
    lost = (start == 0) & (start.groupby(meter).transform("max") > 1)
    bad_start = (end >= last_end) & (lost | (runs & (start < last_end - _ROUNDING_KWH)) | (start > end))
    bad_end = ~bad_start & (
        (end < start) | ((next_start > start) & (end > after["meter_end"]) & (after["meter_end"] > next_start) & runs)
    )
    sound = (end - start).where(~(bad_start | bad_end | lost))
    largest = np.fmax(2 * sound.groupby(meter).transform("max"), _LARGE_BATTERY_KWH)
    repaired = (end - last_end).where(bad_start, (next_start - start).where(bad_end & (start > 0))).round(6)
    # With no session before it, a start of 0 shows only in the size of what it gives.
    unproven = lost & ~bad_start & ((end > largest) | ((end - rows["energy_kwh"] > 1) & last_end.isna()))
    return bad_start | bad_end | unproven, repaired.where((repaired > 0) & (repaired <= largest))


def _readings(table: Table, export: Export) -> list[pd.Series]:
    """Beside a stated energy, readings that cannot be read cost nothing."""
    columns = (export.meter_start, export.meter_end)
    if not all(map(table.has, columns)):
        return []
    if not table.has(export.energy_kwh):
        return [table.numbers(column) for column in columns]
    try:
        return [aside(table).numbers(column) for column in columns]
    except FleetbidError as error:
        table.warn(f"The meter's readings were left out: {error}")
        return []


def _meter_scale(table: Table, export: Export, measured: pd.Series, stated: pd.Series) -> float:
    header = table.header(export.meter_end)
    if scale := kilo_scale(header) or kilo_scale(table.header(export.meter_start)):
        return scale
    if len(ratios := (measured / stated.where(stated > 0)).dropna()):
        return KILO_PER["Wh" if ratios.median() > 1000**0.5 else "kWh"]
    if unit := table.settings.energy_unit or export.meter_unit:
        return KILO_PER[unit]
    typical = measured.dropna().median() if measured.notna().any() else 0
    if _SURELY_KWH < typical <= table.settings.max_session_kwh:
        raise table.refusal(
            f"{header} typically rises by {typical:,.0f}, which may be kWh or Wh. Set ingest.energy_unit."
        )
    unit = "Wh" if typical > _SURELY_KWH else "kWh"
    table.warn(
        f"{header} was read as {unit}, since it typically rises by {typical:,.0f}. ingest.energy_unit overrides this."
    )
    return KILO_PER[unit]


def _energy_scale(table: Table, export: Export) -> float:
    if not table.has(export.energy_kwh):
        return 1.0
    if table.settings.energy_unit:
        return KILO_PER[table.settings.energy_unit]
    header = table.header(export.energy_kwh)
    scale = kilo_scale(header)
    if scale and table.has(export.meter_end):  # large values then come from broken readings
        return scale
    sample = table.where(np.arange(len(table)) % (len(table) // 10_000 + 1) == 0) if len(table) > 10**5 else table
    values = sample.numbers(export.energy_kwh)
    typical = values[values > 0].median()
    if (values > 0).sum() < _ENOUGH_TO_JUDGE_UNIT or typical * (scale or 1) <= table.settings.max_session_kwh:
        return scale or 1.0
    if scale:
        raise table.refusal(
            f"a typical {header} is {typical:,.0f}, which looks like Wh. If it is, set ingest.energy_unit = Wh; "
            "if not, raise ingest.max_session_kwh."
        )
    table.warn(f"{header} was read as Wh, since a typical value is {typical:,.0f}. ingest.energy_unit overrides this.")
    return KILO_PER["Wh"]
