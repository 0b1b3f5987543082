"""The file of connected cars that live dispatch is given. A fault in one row must not hold up the others."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import methodcaller
from pathlib import Path

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from domain.fleet.outlets import Outlets
from domain.fleet.plug_ins import Connected, PlugIns
from domain.fleet.sessions import SHORTEST_STAY_HOURS
from domain.settings import Settings
from domain.settings.fleet import FleetSettings
from domain.timegrid import DAY, HOUR
from warehouse.ingest.chargers.cells import amount, aside, names
from warehouse.ingest.chargers.extras import optional_instants, site_names
from warehouse.ingest.files import only_table
from warehouse.ingest.formats.headers import position
from warehouse.ingest.formats.raw_table import Findings
from warehouse.ingest.formats.table import Table

ChargerHistory = Callable[[pd.Series], pd.DataFrame]
"""For some chargers' names, the columns of `warehouse.read.plug_ins.charger_history`."""

ROWS_NAMED = 100
_OF_THE_CHARGER = ["charger", "written_name", "site", "power_kw", "battery_kwh"]
_ADDRESS = ("connector", "transaction_id", "session_id")
_WIRING = {"phases": (1, 3), "voltage": (100, 1000)}
_CONVENTIONS = ({"decimal": "point", "date_order": "dmy"}, {"decimal": "comma", "date_order": "mdy"})
_TOTAL = re.compile(r"(?i)((grand |sub-?)?totals?|totalt|sum|summe|gesamt|i alt)?:?")
_UNIT = re.compile(r"(?i)[\[(]?(k?wh?|utc)[\])]?")


def read_connected(
    path: Path,
    settings: Settings,
    at: pd.Timestamp,
    history: ChargerHistory | None = None,
    warn: Callable[[str], None] = lambda warning: None,
) -> tuple[Connected, Outlets]:
    """A car for each row, in the file's order. `history` is asked only if the file leaves something out."""
    table, fleet = only_table(path, settings, ("charger", "plug_in")), settings.fleet
    rows = _rows(table, settings)
    unreadable = pd.Series(rows.index.isin(table.rejections().index), rows.index)
    rows = pd.concat([rows[~unreadable], rows.loc[unreadable, _OF_THE_CHARGER]]).sort_index()
    no_cars = _totals_and_units(table)
    rows = rows.assign(unreadable=unreadable).join(_outlets(table, no_cars)).set_axis(table.lines)
    if table.findings.misfits:
        rows = pd.concat([rows, _misfits(table, fleet)]).sort_index()
    rows = rows.drop(no_cars).reset_index(drop=True).fillna({"plug_in": at - HOUR})
    for warning in (*table.findings.warnings, *_faults(table, no_cars)):
        warn(warning)
    return connected_of(rows, settings, history)


def connected_of(rows: pd.DataFrame, settings: Settings, history: ChargerHistory | None) -> tuple[Connected, Outlets]:
    """The cars of rows that have been read, with what they leave out taken from their chargers' history."""
    fleet = settings.fleet
    needed = ["power_kw", "battery_kwh", *["site"] * bool(fleet.site_limits_kw)]
    if history and rows[needed].isna().any(axis=None):
        known = history(rows["charger"])
        rows = rows.join(known.drop(columns="site")).assign(site=rows["site"].fillna(known["site"]))
    connected = Connected(
        cars=PlugIns.from_frame(rows if fleet.learned else _as_stated(rows, fleet), fleet),
        charged_kwh=rows["charged_kwh"].fillna(0).to_numpy(float),
        full=rows["full"].eq(1).to_numpy(),
        charging=(rows["set_point_kw"] > 0).to_numpy(),
        unreadable=rows["unreadable"].to_numpy(bool),
        written_name=pd.Index(rows["written_name"]),
    )
    return connected, Outlets.from_frame(rows, settings)


def _rows(table: Table, settings: Settings) -> pd.DataFrame:
    limits, fleet = settings.ingest, settings.fleet

    def energy(column: str) -> pd.Series:
        return _clear(
            table, column, lambda cells: amount(cells, column, limits.max_session_kwh, "ingest.max_session_kwh")
        )

    def signed(column: str, most: float, setting: str) -> pd.Series:
        values = _clear(table, column, lambda cells: cells.numbers(column))
        table.reject_cells(values.abs() > most, column, f"is over the limit of {most:g} ({setting})")
        return values

    def rating(column: str, most: float, setting: str) -> pd.Series:
        values = signed(column, most, setting)
        table.reject_cells(values <= 0, column, "is not above zero; leave it empty to have it inferred")
        return values.where((values > 0) & (values <= most))

    charger = names(table, "charger")
    table.reject(charger == "", "charger is empty")
    plug_in = _instants(table, "plug_in", settings)
    table.reject(table.is_empty("plug_in"), "plug_in is empty")
    table.reject_cells(plug_in.isna(), "plug_in", "is out of range")
    departures = [_departure(table, column, settings, plug_in) for column in ("declared_plug_out", "plug_out")]
    battery = rating("battery_kwh", np.inf, "")
    arrival, required = energy("arrival_kwh"), energy("required_kwh")
    for name, content in (("arrival_kwh", arrival), ("required_kwh", required)):
        table.reject_cells(content > battery * (1 + 1e-9), name, "is more than battery_kwh")
    asked = energy("declared_kwh")
    needs = [asked.where(asked > 0), ((required - arrival) / fleet.charge_efficiency).fillna(energy("energy_kwh"))]
    if not fleet.learned:  # As in a backfill, the session's own columns are the truth.
        departures, needs = departures[::-1], needs[::-1]
    charged = signed("charged_kwh", limits.max_session_kwh, "ingest.max_session_kwh")
    table.reject_cells((charged < 0) & (not fleet.v2g), "charged_kwh", "is negative, but fleet.v2g is off")
    columns = {
        "charger": charger,
        "written_name": table.as_written("charger"),
        "site": site_names(table, "site") if table.has("site") else pd.Series(None, table.index, "str"),
        "plug_in": plug_in,
        "declared_plug_out": departures[0].fillna(departures[1]),
        "declared_kwh": needs[0].fillna(needs[1]),
        "arrival_kwh": arrival,
        "power_kw": rating("power_kw", limits.max_power_kw, "ingest.max_power_kw"),
        "battery_kwh": battery,
        "charged_kwh": charged,
        "full": table.flags("full").astype(float) if table.has("full") else np.nan,
        "set_point_kw": signed("set_point_kw", limits.max_power_kw, "ingest.max_power_kw"),
    }
    in_force_kw = columns["set_point_kw"].fillna(0) if table.has("set_point_kw") else np.nan
    return pd.DataFrame(columns).assign(in_force_kw=in_force_kw)


def _outlets(table: Table, no_cars: Sequence[int]) -> pd.DataFrame:
    """Addresses and wiring. A fault here costs only its cell, since the car can be dispatched without it."""
    cells = aside(table).where(~np.isin(table.lines, no_cars))
    columns = {name: pd.Series("", cells.index, "str") for name in _ADDRESS}
    columns |= {name: names(cells, name).mask(cells.is_empty(name), "") for name in _ADDRESS if cells.has(name)}
    for name, (least, most) in _WIRING.items():
        values = _clear(cells, name, methodcaller("numbers", name))
        wrong = (values < least) | (values > most) | (values % 1 > 0) & (name == "phases")
        cells.reject_cells(wrong, name, f"is not {'a whole number ' * (name == 'phases')}from {least} to {most}")
        columns[name] = values.mask(wrong)
    faults = cells.faults()
    for file, line, why in faults.head(ROWS_NAMED).itertuples(index=False):
        table.warn(f"{file}, line {line}: {why.rstrip('.')}. It counts as not given.")
    if len(faults) > ROWS_NAMED:
        table.warn(f"So does the wiring of {len(faults) - ROWS_NAMED:,} more rows.")
    return pd.DataFrame(columns)


def _instants(table: Table, column: str, settings: Settings) -> pd.Series:
    instants = _clear(table, column, lambda cells: optional_instants(cells, column, settings.fleet_timezone))
    return pd.to_datetime(instants, utc=True).dt.as_unit("us")


def _departure(table: Table, column: str, settings: Settings, plug_in: pd.Series) -> pd.Series:
    departure, days = _instants(table, column, settings), settings.ingest.max_stay_days
    table.reject_cells(departure <= plug_in, column, "is not after the plug-in")
    table.reject_cells((departure - plug_in) / DAY > days, column, f"is over {days:g} days away (ingest.max_stay_days)")
    if table.has(column):
        _warn_of_placeholders(table, column, departure)
    return departure


def _warn_of_placeholders(table: Table, column: str, departure: pd.Series) -> None:
    """Back offices write the year 9999 or 1970 where no departure is known."""
    dropped = table.where(departure.isna() & ~table.is_empty(column) & ~table.index.isin(table.rejections().index))
    if len(dropped):
        more = f" So do {len(dropped) - 1:,} more." * (len(dropped) > 1)
        cause = f"{table.header(column)} '{dropped.text(column).iloc[0]}' is out of range, and counts as not declared."
        table.warn(f"{dropped.refusal(cause, 0)}{more}")


def _clear(table: Table, column: str, read: Callable[[Table], pd.Series]) -> pd.Series:
    """A column's values, if it is there. A cell that can be read in two ways costs its row, not the file."""
    if not table.has(column):
        return pd.Series(np.nan, table.index)
    try:
        return read(table)
    except FleetbidError:
        ways = [replace(table, settings=table.settings.model_copy(update=way)) for way in _CONVENTIONS]
    one, other = (read(replace(way, findings=Findings())) for way in ways)
    advice = "ingest.decimal" if one.dtype.kind == "f" else "ingest.date_order"
    table.reject_cells(one.notna() & (one != other), column, f"can be read in two ways; set {advice}")
    return read(ways[0]).where(one == other)


def _misfits(table: Table, fleet: FleetSettings) -> pd.DataFrame:
    """The cars of rows with too many or too few cells. Any cell that names a limited site is taken for the site."""
    place = position(table.names, "charger") or 0
    found = {
        line: (
            "".join(cells[place : place + 1]),
            next((cell.strip() for cell in cells if cell.strip() in fleet.site_limits_kw), None),
        )
        for line, cells in table.findings.misfits.items()
    }
    cars = pd.DataFrame(found.values(), list(found), ["written_name", "site"], dtype="str")
    address = dict.fromkeys(_ADDRESS, "") | ({"connector": None} if table.has("connector") else {})
    return cars.assign(charger=cars["written_name"].str.strip(), unreadable=True, **address)


def _totals_and_units(table: Table) -> list[int]:
    """The faulty lines that are no car: they have no time of plug-in, and hold a unit, or a total for a charger."""
    faulty = table.where(table.index.isin(table.rejections().index))
    columns = [position(table.names, name) or 0 for name in ("charger", "plug_in")]
    amounts = [name for name in ("energy_kwh", "declared_kwh", "charged_kwh", "power_kw") if table.has(name)]
    cells = zip(*(faulty.arrow_text(name).to_pylist() for name in ("charger", "plug_in", *amounts)), strict=True)
    found = dict(zip(table.lines[faulty.index].tolist(), cells, strict=True))
    for line, row in table.findings.misfits.items():
        found[line] = (*("".join(row[place : place + 1]).strip() for place in columns), *map(str.strip, row))
    return [
        line
        for line, (charger, plug_in, *others) in found.items()
        if not re.search(r"\d.*[-/:T ].*\d", plug_in)
        and (_TOTAL.fullmatch(charger) or any(map(_UNIT.fullmatch, (plug_in, *others))))
    ]


def _as_stated(rows: pd.DataFrame, fleet: FleetSettings) -> pd.DataFrame:
    """Under `exact` a row is true, so it shows a least power, and no battery is larger than its driver asked for."""
    hours = np.maximum((rows["declared_plug_out"] - rows["plug_in"]) / HOUR, SHORTEST_STAY_HOURS)
    own_kw = (rows["declared_kwh"] / hours).where(pd.isna(rows.get("earlier_power_kw", pd.Series(np.nan, rows.index))))
    content_kwh = rows["arrival_kwh"] + np.maximum(rows["declared_kwh"], 0) * fleet.charge_efficiency
    return rows.assign(
        shown_power_kw=np.fmax(own_kw, rows.get("shown_power_kw", np.nan)),
        battery_kwh=rows["battery_kwh"].fillna(content_kwh),
    )


def _faults(table: Table, no_cars: Sequence[int]) -> list[str]:
    faults = table.faults()
    skipped = [f"{table.name}, line {line} holds totals or units, and is no car." for line in no_cars[:ROWS_NAMED]]
    faults = faults[~faults["line"].isin(no_cars)]
    named = [
        f"{file}, line {line}: {why.rstrip('.')}. Its car gets full power."
        for file, line, why in faults.head(ROWS_NAMED).itertuples(index=False)
    ]
    more = len(faults) - ROWS_NAMED
    return skipped + named + [f"So do the cars of {more:,} more such rows."] * (more > 0)
