"""fleetbid's own layout of meter readings: the energy of each interval, of the whole fleet or of one charger."""

import pandas as pd

from domain.settings import Settings
from domain.timegrid import DAY, HOUR
from warehouse.ingest.chargers.cells import accepted, names
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, interval_rows, reject_bad_intervals
from warehouse.ingest.plain import read_intervals

READING = ["charger", "interval_start", "interval_end"]
LARGEST_KWH = 1e8
LONGEST_NAME = 200
# So many readings in a row that never fall, and mostly rise, are a register's and not intervals'.
REGISTER_READINGS = 24


def _read_meters(table: Table, settings: Settings) -> pd.DataFrame:
    charger = names(table, "charger") if table.has("charger") else pd.Series("", table.index, dtype="str")
    start, end = read_intervals(table, settings.fleet_timezone, charger)
    rows = interval_rows(start, end, charger=charger, metered_kwh=table.numbers("metered_kwh"))
    rows = rows[rows["metered_kwh"].notna()]
    reject_bad_intervals(table, rows, DAY + HOUR, "a day")
    table.reject(charger.str.len() > LONGEST_NAME, f"the charger's name has over {LONGEST_NAME} characters")
    table.reject(rows["metered_kwh"].abs() > LARGEST_KWH, f"the reading is over {LARGEST_KWH:,.0f} kWh")
    rows = rows[pd.Series(accepted(table), table.index)[rows.index]].sort_values(READING, kind="stable")
    repeats = rows.duplicated()
    table.findings.summarised += int(repeats.sum())
    rows = rows[~repeats]
    covered_until = rows.groupby("charger")["interval_end"].cummax().groupby(rows["charger"]).shift()
    table.reject(rows["interval_start"] < covered_until, "another reading of the same meter covers this time")
    _remark(table, rows, settings)
    return rows


def _remark(table: Table, rows: pd.DataFrame, settings: Settings) -> None:
    hours, minutes = (rows["interval_end"] - rows["interval_start"]) / HOUR, settings.market.dispatch_minutes
    if ((hours > minutes / 60) & (rows["metered_kwh"] != 0)).any():
        table.warn(f"Readings longer than the {minutes} minutes of settlement are spread evenly over their time.")
    most_kw = settings.ingest.max_power_kw
    if ((rows["charger"] != "") & (rows["metered_kwh"].abs() > most_kw * hours)).any():
        table.warn(f"A charger's readings come to over {most_kw:g} kW (ingest.max_power_kw). Are they in Wh?")
    changes = rows.groupby("charger")["metered_kwh"].diff()
    rises, falls = ((changes * sign > 0).groupby(rows["charger"]).sum() for sign in (1, -1))
    if ((rises >= REGISTER_READINGS) & (falls == 0)).any():
        table.warn(
            "The readings only rise, as a meter's register does. metered_kwh must be each interval's own energy."
        )


METERS = Layout("meter readings", ("interval_start", "interval_end", "metered_kwh"), _read_meters)
